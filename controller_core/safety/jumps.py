"""Changes that are too quick to be glucose."""

from operator import sub
from typing import NamedTuple

from controller_core.decision import Reason
from controller_core.safety.sensor import JITTER_S, Trace, slopes_mg_dl_per_min

# Blood glucose seldom moves 4 mg/dL a minute. Twice that is a calibration, pressure or noise.
JUMP_MG_DL = 40.0
JUMP_S = 5 * 60.0
# A quick sensor spreads a jump over several readings; this reaches two back at three minutes a reading.
JUMP_REACH_S = 6.5 * 60.0

# A level is borne out by this many later readings, over two five-minute steps less jitter.
BORNE_OUT_READINGS = 2
BORNE_OUT_S = 9 * 60.0

# After a drop, a rise this quick is the sensor recovering, until it is this near to where it was.
REBOUND_MG_DL_PER_MIN = 0.5
RECOVERED_MG_DL = 10.0
# A drop this soon after a jump up is the end of a spike, and nothing rebounds from it.
SPIKE_S = 30 * 60.0


class Jump(NamedTuple):
    """The positions in a trace of the readings on either side of a jump."""

    before: int
    after: int


def unconfirmed_jump(trace: Trace) -> Reason | None:
    """A jump, or the rebound after a drop, that later readings have yet to bear out."""
    times, glucose = trace
    jumps = _jumps(trace)
    if not jumps:
        return None
    before, after = jumps[-1]
    if not _borne_out(trace, after):
        change, minutes = glucose[after] - glucose[before], (times[after] - times[before]) / 60
        message = f"The sensor jumped by {change:+.0f} mg/dL in {minutes:.0f} min."
        return Reason("sensor_jump", message, {"jump_mg_dl": change, "over_min": minutes})
    for count, jump in enumerate(jumps, 1):  # a jump up is past its old level at once, so only drops rebound
        if _rebounding(trace, jump.after, _level_before(trace, jumps[:count])):
            drop = glucose[jump.before] - glucose[jump.after]
            message = f"The rise may be the sensor recovering from its sudden drop of {drop:.0f} mg/dL."
            return Reason("sensor_rebound", message, {"drop_mg_dl": drop})
    return None


def _jumps(trace: Trace) -> list[Jump]:
    times, glucose = trace
    # A shortcut: no jump is steeper than the largest step over the shortest interval.
    largest = max(map(abs, map(sub, glucose[1:], glucose)))
    if largest * (JUMP_S + JITTER_S) <= JUMP_MG_DL * min(map(sub, times[1:], times)):
        return []
    jumps = []
    for after in range(1, len(times)):
        before = after - 1
        while True:
            change = abs(glucose[after] - glucose[before])
            if change > JUMP_MG_DL:
                gap_s = times[after] - times[before]
                if gap_s <= JUMP_S + JITTER_S or change * JUMP_S > JUMP_MG_DL * gap_s:
                    jumps.append(Jump(before, after))
                    break
            before -= 1
            if before < 0 or times[after] - times[before] > JUMP_REACH_S:
                break
    return jumps


def _borne_out(trace: Trace, index: int) -> bool:
    times = trace.time_s
    return index + BORNE_OUT_READINGS < len(times) and times[-1] - times[index] >= BORNE_OUT_S


def _level_before(trace: Trace, jumps: list[Jump]) -> float:
    """Where the sensor was before the last of these jumps or, if that ends a spike, before the spike."""
    times, glucose = trace
    return min(glucose[j.before] for j in jumps if times[jumps[-1].after] - times[j.after] <= SPIKE_S)


def _rebounding(trace: Trace, start: int, level_mg_dl: float) -> bool:
    glucose = trace.glucose_mg_dl
    for index in range(start, len(glucose)):
        if glucose[index] >= level_mg_dl - RECOVERED_MG_DL:
            return not _borne_out(trace, index)
    return any(slope > REBOUND_MG_DL_PER_MIN for slope in slopes_mg_dl_per_min(trace))
