"""The paper controller's model, and the way to it from plain data."""

from typing import Any

from controller_core.paper._model import PaperModel, Part, part_of
from controller_core.paper.model_file import read

__all__ = ["PaperModel", "Part", "from_json", "part_of"]


def from_json(data: Any) -> PaperModel:
    """The inverse of `PaperModel.to_json`. Raises `InvalidInput`, with the reason, for anything else."""
    return read(data)
