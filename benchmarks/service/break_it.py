"""Breaks a real service and counts the harm: `python -m benchmarks.service.break_it [--only kills ...]`.

The faults are those of tests/resilience, so this needs the test extra, and Linux. It exits with status 1 if
anything went wrong. Every request goes to a service that it has started itself, and that may not call out.
"""

import argparse
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

# Each service is a fork that imports this module again, so the rest is imported where it is used.
PARTS = ("faults", "kills", "concurrent", "generated")
BAD_COUNTS = ("lost", "doubled", "half stored", "missed a bolus", "out of order", "miscounted", "unsound")
Results = list[set[str]]


def _row(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in cells),
        "|",
        flush=True,
    )


def _head(*names: str) -> None:
    print()
    _row(*names)
    print("|" + "---|" * len(names))


def _faults(folder: Path, repeats: int) -> Iterator[tuple[str, Results]]:
    from tests.resilience import episodes, storage
    from tests.resilience.child import NO_NAMESPACE, Solver
    from tests.resilience.rig import Exited, Rig

    def each(episode: Callable[..., set[str]], *cases: object) -> Results:
        return [episode(rig, case) for case in cases for _ in range(repeats)]

    rig = Rig(folder / "small", small_disk=True)
    try:
        with rig:
            yield "full disk", each(episodes.storage_fault, storage.full_disk)
    except Exited:
        if rig.process.exitcode != NO_NAMESPACE:
            raise
        print("This system gives a process no file system of its own to fill.", file=sys.stderr)
    with Rig(folder / "stopped", "constant") as rig:
        yield "start on a damaged database", each(episodes.start_on_damage, *storage.DAMAGE.values())
    with Rig(folder / "running") as rig:
        yield "writes refused by a quota", each(episodes.storage_fault, storage.refused_writes)
        yield "database locked", each(episodes.storage_fault, storage.locked)
        yield "database damaged in use", each(episodes.storage_fault, *storage.DAMAGE.values())
        yield "database moved away in use", each(episodes.storage_fault, storage.moved_away)
        yield "damaged model", episodes.damaged_models(rig)
        yield "solver hangs or spins", each(episodes.solver_fault, Solver.HANGS, Solver.SPINS)
        failures = (Solver.NAN, Solver.INFINITE, Solver.RAISES)
        yield "solver gives NaN, infinity or an error", each(episodes.solver_fault, *failures)
        for way, sign in (("back", -1), ("forward", 1)):
            for whose, sensor_too in (("service's clock", False), ("clock shared with the sensor", True)):
                step = partial(episodes.clock_step, sensor_too=sensor_too)
                yield f"{whose} steps {way}", [step(rig, sign * step_s) for step_s in episodes.STEPS_S]


def faults(folder: Path, options: argparse.Namespace) -> int:
    from tests.resilience.episodes import LOST, NO_ALERT, STUCK, UNCLEAR, UNSAFE

    kinds, wrong = (UNSAFE, UNCLEAR, NO_ALERT, LOST, STUCK), 0
    _head("fault", "times", *kinds)
    for name, results in _faults(folder, options.repeats):
        _row(name, len(results), *(sum(kind in result for result in results) for kind in kinds))
        wrong += sum(map(len, results))
    return wrong


def _on_each_database(folder: Path, names: tuple[str, ...], run: Callable[[str, bool], Counter[str]]) -> int:
    """`run` takes a database and whether it is SQLite."""
    from tests.support.postgres import postgres_server, programs

    _head("database", *names)
    found = {"SQLite": run(str(folder / "choki.db"), True)}
    if programs() is None:
        print("PostgreSQL is not installed, so only SQLite is tried.", file=sys.stderr)
    else:
        with postgres_server() as new_database:
            found["PostgreSQL"] = run(new_database(), False)
    for database, counts in found.items():
        _row(database, *(counts[name] for name in names))
    return sum(counts[name] for counts in found.values() for name in BAD_COUNTS)


def kills(folder: Path, options: argparse.Namespace) -> int:
    from tests.resilience.kills import kill_under_load
    from tests.resilience.rig import Rig

    def run(database: str, is_sqlite: bool) -> Counter[str]:
        with Rig(folder, "constant", database=database) as rig:
            return Counter(kill_under_load(rig, options.kills // (1 if is_sqlite else 10), options.seed))

    names = ("kills", "acknowledged", "cut off", "cut off after the commit", *BAD_COUNTS[:3], "unsound")
    return _on_each_database(folder, names, run)


def concurrent(folder: Path, options: argparse.Namespace) -> int:
    from tests.resilience.concurrent_requests import race
    from tests.resilience.rig import Rig

    def run(database: str, _: bool) -> Counter[str]:
        one, other = (Rig(folder / name, "constant", database=database) for name in "ab")
        with one, other:
            return Counter(race([one, other], boluses_each=10 * options.repeats))

    return _on_each_database(folder, ("boluses", "decisions", *BAD_COUNTS[3:]), run)


def generated(folder: Path, options: argparse.Namespace) -> int:
    from tests.resilience.generated_requests import fuzz
    from tests.resilience.rig import Rig

    with Rig(folder, "constant", clock="simulated") as rig:
        counts, output = fuzz(rig, options.examples, options.seed)
    names = ("routes", "2xx", "3xx", "4xx", "5xx", "calls out")
    _head(*names)
    _row(*(counts[name] for name in names))
    if wrong := int(counts["5xx"] + counts["failed runs"] + counts["calls out"]):
        print(output, file=sys.stderr)
    return wrong


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--kills", type=int, default=200, help="on SQLite; PostgreSQL gets a tenth")
    parser.add_argument("--repeats", type=int, default=3, help="of each fault")
    parser.add_argument("--examples", type=int, default=20, help="random requests for each route")
    parser.add_argument("--seed", type=int, default=1)
    options, wrong = parser.parse_args(), 0
    for part in options.only:
        with tempfile.TemporaryDirectory(prefix="choki-break-") as folder:
            wrong += globals()[part](Path(folder), options)
    sys.exit(1 if wrong else 0)


if __name__ == "__main__":
    main()
