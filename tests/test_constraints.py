"""pyproject.toml names what the source imports, and constraints.txt fits it. `bash .ci/pin` remakes that."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from itertools import chain
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]


def test_every_dependency_has_a_version_that_fits_and_no_address():
    text = (ROOT / "constraints.txt").read_text()
    assert "://" not in text
    pins = [Requirement(line) for line in text.splitlines() if not line.startswith("#")]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for wanted in map(
        Requirement, chain(project["dependencies"], *project["optional-dependencies"].values())
    ):
        if wanted.name != project["name"]:
            versions = [
                spec.version
                for pin in pins
                if pin.name == canonicalize_name(wanted.name)
                for spec in pin.specifier
            ]
            assert versions and all(version in wanted.specifier for version in versions), wanted


def test_every_package_that_the_source_imports_is_a_dependency():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    declared = {canonicalize_name(Requirement(line).name) for line in settings["project"]["dependencies"]}
    ours = settings["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    imported = set()
    for path in chain(*((ROOT / folder).rglob("*.py") for folder in [*ours, "examples"])):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    others, sources = imported - set(ours) - sys.stdlib_module_names, packages_distributions()
    assert "jax" in others
    assert not {name for name in others if declared.isdisjoint(map(canonicalize_name, sources.get(name, ())))}
