"""Override records as the spans in which they were in force."""

import math
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Row

from controller_core.records import Override

# The `detail` of a record of no duration that ends suspensions and nothing else.
RESUME = "suspend"


def overrides_of(rows: Sequence[Row[Any]]) -> tuple[Override, ...]:
    """`rows` are records with their revision, `added`, and are ordered by time and then by that.

    A suspension ends early only by a resume that was sent after it. Any other ends where the next begins.
    """
    overrides, next_s = [], math.inf
    # Going back in time: the resumes that may still be the first to end a suspension.
    resumes: list[Row[Any]] = []
    for row in reversed(rows):
        if row.duration_min:
            cut_s = next_s
            if row.detail == "suspend":
                after = (
                    one for one in reversed(resumes) if (one.added, one.time_s) > (row.added, row.time_s)
                )
                cut_s = next((one.time_s for one in after), math.inf)
            end_s = min(row.time_s + 60 * row.duration_min, cut_s)
            overrides.append(Override(row.detail, row.time_s, end_s, row.amount))
        elif row.detail in (None, RESUME):
            while resumes and resumes[-1].added < row.added:
                resumes.pop()
            resumes.append(row)
        if row.duration_min or row.detail != RESUME:
            next_s = row.time_s
    return tuple(reversed(overrides))
