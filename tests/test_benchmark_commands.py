import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_every_benchmark_that_the_manual_names_exists():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    named = {name for page in pages for name in re.findall(r"benchmarks(?:\.\w+)+", page.read_text("utf-8"))}
    assert named
    assert [name for name in named if not (ROOT / f"{name.replace('.', '/')}.py").exists()] == []
