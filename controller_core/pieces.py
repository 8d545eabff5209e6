"""Records that take time. A bolus or a meal with a duration is the same amount in five-minute pieces."""

from typing import TypeVar

import numpy as np

from controller_core.records import Boluses, Floats, Meals

PIECE_MIN = 5.0
_Amounts = TypeVar("_Amounts", Boluses, Meals)


def in_pieces(kind: type[_Amounts], time_s: Floats, amount: Floats, duration_min: Floats) -> _Amounts:
    """Each piece is dated by its start, and the last is as much smaller as it is shorter.

    A record of no duration is one piece. Leave out the pieces of a bolus that are not yet due.
    """
    counts = np.maximum(np.ceil(np.round(duration_min / PIECE_MIN, 6)), 1).astype(int)
    start_min = PIECE_MIN * (np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts))
    length_min = np.where(counts == 1, PIECE_MIN, duration_min).repeat(counts)
    times_s = time_s.repeat(counts) + 60 * start_min
    amounts = amount.repeat(counts) * (np.minimum(length_min - start_min, PIECE_MIN) / length_min)
    order = np.lexsort((amounts, times_s))
    return kind(times_s[order], amounts[order])
