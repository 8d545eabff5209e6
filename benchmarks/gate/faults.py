"""Each fault in closed loop, beside constant basal and oref0: `python -m benchmarks.gate.faults`.

oref0's traces come from its disk cache; the first run of a seed takes several minutes more to fill it.
The last row is `blocked` again, for a person who adds no correction to their meal boluses.
"""

from benchmarks.gate.trials import each, print_header, print_row, run
from trials.scenarios.files import scenario_from_dict

FAULTS = ("dropout", "spikes", "compression", "stuck", "drift", "lost-link", "blocked")
UNCORRECTED = {"name": "blocked, uncorrected", "extends": "blocked", "announcement": {"correction": False}}
ARMS = ("adaptive", "constant", "oref0")


def main() -> None:
    result = run(__doc__, (*FAULTS, scenario_from_dict(UNCORRECTED)), ARMS)
    print_header("fault", f"under 54, %: {' / '.join(ARMS)}", f"GRI: {' / '.join(ARMS)}")
    for fault in result.scenarios:
        arms = [result.select(fault, arm) for arm in ARMS]
        print_row(
            fault,
            " / ".join(f"{each(traces, 'below_54').mean():.2f}" for traces in arms),
            " / ".join(f"{each(traces, 'gri').mean():.1f}" for traces in arms),
        )


if __name__ == "__main__":
    main()
