"""What the gate costs on days without a fault: `python -m benchmarks.gate.cost`.

`adaptive` lives the same days with the gate and without it.
"""

from collections import Counter

from benchmarks.gate.trials import each, print_header, print_row, run
from trials.arms import Arm

HEALTHY = ("everyday", "unannounced", "varied-everyday")
GUARDS = (
    *("low", "predicted_low", "max_iob", "sensor_jump", "sensor_rebound"),
    *("stuck_sensor", "stale_sensor", "too_few_readings", "solver_failed"),
    *("recent_low", "suspected_blockage"),
)


def main() -> None:
    result = run(__doc__, HEALTHY, (Arm("gated", "adaptive"), Arm("ungated", "adaptive", gated=False)))
    print_header("scenario", "GRI with", "without", "cost", "commands that a guard settled, %")
    for scenario in result.scenarios:
        gated = result.select(scenario, "gated")
        with_gate, without = each(gated, "gri").mean(), each(result.select(scenario, "ungated"), "gri").mean()
        counts = Counter(trace.reason_codes[index] for trace in gated for index in trace.reason)
        shares = [f"`{code}` {100 * counts[code] / counts.total():.2f}" for code in GUARDS if counts[code]]
        cost = with_gate - without
        print_row(scenario, f"{with_gate:.2f}", f"{without:.2f}", f"{cost:+.2f}", ", ".join(shares))


if __name__ == "__main__":
    main()
