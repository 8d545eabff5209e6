"""constraints.txt fits pyproject.toml. When this fails, run `bash .ci/pin`."""

import tomllib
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
