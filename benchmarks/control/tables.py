"""Markdown tables, and intervals over people."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

RESAMPLES = 4000


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = (f"| {' | '.join(cells)} |" for cells in rows)
    print(f"| {' | '.join(header)} |", "|---" * len(header) + "|", *lines, "", sep="\n", flush=True)


def interval(compare: Callable, ours: np.ndarray, theirs: np.ndarray, form: str) -> str:
    """`compare` on the two means, with its 95% interval from resampling the people."""
    drawn = np.random.default_rng(0).integers(len(ours), size=(RESAMPLES, len(ours)))
    low, high = np.percentile(compare(ours[drawn].mean(axis=1), theirs[drawn].mean(axis=1)), [2.5, 97.5])
    return f"{compare(ours.mean(), theirs.mean()):{form}} ({low:{form}} to {high:{form}})"
