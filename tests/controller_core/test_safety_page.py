import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def test_every_hazard_names_tests_that_exist():
    sources = "\n".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    defined = set(re.findall(r"^def (test_\w+)\(", sources, re.MULTILINE))
    page = (ROOT / "docs" / "safety.md").read_text("utf-8")
    rows = page.split("| hazard | rule | test |\n|---|---|---|\n")[1].split("\n\n")[0].splitlines()
    for row in rows:
        hazard, _, tests = row.strip("|").split("|")
        named = set(re.findall(r"`(\w+)`", tests))
        assert named, f"no test for:{hazard}"
        assert named <= defined
