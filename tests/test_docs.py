"""The manual's examples run, its commands exist, and its links lead somewhere."""

import os
import re
import shlex
import subprocess
import sys

import pytest

from tests.support import command_reference
from tests.support.manual import PAGES, ROOT, blocks, prose
from trials.scenarios.files import load_scenario
from trials.scenarios.schema import Scenario

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def commands():
    return dict(command_reference.commands())


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda page: page.name)
def test_a_pages_examples_run_in_order(page, tmp_path):
    script = tmp_path / "example.py"
    script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    environment = os.environ | {"CHOKI_DATA_DIR": str(tmp_path)}
    run = subprocess.run(
        [sys.executable, script], cwd=tmp_path, env=environment, capture_output=True, timeout=300
    )
    assert run.returncode == 0, run.stderr.decode()


def test_the_command_reference_is_current():
    stale = command_reference.PAGE.read_text("utf-8") != command_reference.reference()
    assert not stale, "run: python -m tests.support.command_reference"


@each_page
def test_the_commands_of_shell_examples_parse(page, commands):
    script = "".join(blocks(page, "sh")).replace("\\\n", " ")
    for line in re.findall(r"(?:^|\$\()(choki [a-z][^)>|\n]*)", script, re.MULTILINE):
        words = shlex.split(line, comments=True)
        name = next(name for name in (" ".join(words[:3]), " ".join(words[:2])) if name in commands)
        commands[name].make_context(name, words[len(name.split()) :])


@each_page
def test_commands_and_flags_in_prose_exist(page, commands):
    for named in re.findall(r"`(choki [a-z][^`]*)`", prose(page)):
        meant = [one for name, one in commands.items() if name.split()[1] == named.split()[1]]
        assert meant, named
        flags = {"--help", *(flag for one in meant for option in one.params for flag in option.opts)}
        assert set(re.findall(r"--[a-z-]+", named)) <= flags, named


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]


@each_page
def test_the_tests_that_a_page_names_exist(page):
    named = re.findall(r"(?<![\w/])tests/[\w/.]*\w", page.read_text("utf-8"))
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_readme_lists_every_page():
    readme = prose(ROOT / "README.md")
    assert [page.name for page in PAGES if page.parent != ROOT and f"(docs/{page.name}" not in readme] == []


def test_the_example_scenario_loads(tmp_path):
    (example,) = blocks(ROOT / "docs" / "scenarios.md", "toml")
    (tmp_path / "dawn.toml").write_text(example, encoding="utf-8")
    assert load_scenario(tmp_path / "dawn.toml").faults[0].kind == "compression"


def test_every_built_in_scenario_and_every_key_is_described():
    schema = Scenario.model_json_schema()
    keys = {key for table in schema["$defs"].values() for key in table["properties"]}
    names = {path.stem for path in (ROOT / "trials" / "scenarios" / "builtin").glob("*.toml")}
    code = " ".join(re.findall(r"`([^`]+)`", prose(ROOT / "docs" / "scenarios.md")))
    assert (keys | names) - set(re.findall(r"[\w-]+", code)) == set()


def test_troubleshooting_quotes_real_messages():
    packages = ("choki", "controller_core", "device_adapters", "service", "trials")
    source = "".join(path.read_text("utf-8") for name in packages for path in (ROOT / name).rglob("*.py"))
    quoted = re.findall(r"^\| `([^`]+)`", prose(ROOT / "docs" / "troubleshooting.md"), re.MULTILINE)
    assert quoted
    assert [message for message in quoted if message not in source] == []
