"""Writes a report's files, each whole or not at all."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from controller_core.errors import InvalidInput
from trials.report.document import to_json
from trials.report.steps import write_steps
from trials.results import TrialResult


def write_report(result: TrialResult, folder: Path) -> Path:
    """Writes results.json, steps.csv and report.html into `folder`, and returns the page's path."""
    from trials.report.page import trial_page  # Matplotlib is slow to import, and a table does not need it

    with replacing(folder / "results.json") as file:
        json.dump(to_json(result), file, indent=1, allow_nan=False)
    with replacing(folder / "steps.csv") as file:
        write_steps(result, file)
    with replacing(folder / "report.html") as file:
        file.write(trial_page(result))
    return folder / "report.html"


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A file that takes the place of `path` once it is complete."""
    draft = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("w", encoding="utf-8", errors="replace", newline="") as file:
                yield file
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        problem = f"cannot write {path}: {error.strerror}; choose a folder that you can write to"
        raise InvalidInput("--out", problem) from None
