# The linters of .ci/run, before each commit. `python3 run.py test` installs them into .venv, at the
# versions in constraints.txt. Switch this on with `pipx run pre-commit install`.
repos:
  - repo: local
    hooks:
      - {id: ruff-check, name: ruff check, language: system, types: [python], entry: .venv/bin/ruff check --fix}
      - {id: ruff-format, name: ruff format, language: system, types: [python], entry: .venv/bin/ruff format}
      - {id: mypy, name: mypy, language: system, types: [python], entry: .venv/bin/mypy, pass_filenames: false}
      - id: lint-imports
        name: import-linter
        language: system
        types: [python]
        entry: .venv/bin/lint-imports
        pass_filenames: false
