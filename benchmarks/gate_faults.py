"""Each fault in closed loop, beside constant basal and oref0: `python -m benchmarks.gate_faults`.

The target: no sensor or link fault leaves `adaptive` with more time under 54 mg/dL than the better peer.
oref0's traces come from its disk cache; the first run of a seed takes several minutes more to fill it.
"""

import sys

from benchmarks.gate_trials import each, print_header, print_row, run
from benchmarks.oref0 import Unavailable, oref0_traces

FAULTS = ("dropout", "spikes", "compression", "stuck", "drift", "lost-link", "blocked")
# Insulin that does not go in is no fault of the sensor or the link.
WITHOUT_TARGET = ("blocked",)


def main() -> None:
    result = run(__doc__, FAULTS, ("adaptive", "constant"))
    names = "adaptive / constant / oref0"
    print_header("fault", f"under 54, %: {names}", f"GRI: {names}", "target")
    for fault in result.scenarios:
        ours = result.select(fault, "adaptive")
        try:
            oref0 = oref0_traces(fault, result.seed, [trace.patient for trace in ours])
        except Unavailable as error:
            sys.exit(str(error))
        arms = (ours, result.select(fault, "constant"), oref0)
        below = [each(traces, "below_54").mean() for traces in arms]
        verdict = "met" if below[0] <= min(below[1:]) else "missed"
        print_row(
            fault,
            " / ".join(f"{percent:.2f}" for percent in below),
            " / ".join(f"{each(traces, 'gri').mean():.1f}" for traces in arms),
            "none" if fault in WITHOUT_TARGET else verdict,
        )


if __name__ == "__main__":
    main()
