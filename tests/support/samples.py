"""Real people's files. They are kept outside the project, so whatever needs them skips without them."""

import os
from pathlib import Path

import pytest

SAMPLES = Path(os.environ.get("CHOKI_SAMPLES", Path(__file__).resolve().parents[3] / "shared" / "samples"))


def sample(name):
    if not (SAMPLES / name).exists():
        pytest.skip(f"the sample {name} is absent; set CHOKI_SAMPLES to the folder that holds it")
    return SAMPLES / name
