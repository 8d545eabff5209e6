"""`choki replay`."""

import sys
from collections import Counter
from typing import Annotated

import typer

DIFFERENT = 1


def command(
    patient: Annotated[str | None, typer.Option(help="Default: every patient.")] = None,
    database: Annotated[
        str | None, typer.Option(help="A URL, or a SQLite file. Default: the service's.")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", help="Only decisions from this RFC 3339 time.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", help="Only decisions up to this time.")] = None,
) -> None:
    """Recomputes stored decisions from stored inputs and shows any that differ.

    Exit status 1 if a decision that this release made differs. Another release is expected to.
    """
    from rich.console import Console
    from rich.progress import Progress

    from service._release import release
    from service.cycle.solver import use_compilation_cache
    from service.replay import count, replay
    from service.settings import read_settings
    from service.store.store import Store
    from service.times import EARLIEST_S, LATEST_S, format_time, parse_time

    span = (
        parse_time("--from", start) if start else EARLIEST_S,
        parse_time("--to", end) if end else LATEST_S,
    )
    total = different = gate_only = 0
    by_others: Counter[str] = Counter()
    changed: Counter[str] = Counter()
    progress = Progress(
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not sys.stderr.isatty(),
    )
    with Store(database, create=False) as store, progress:
        patients = store.patients() if patient is None else [patient]
        task = progress.add_task("Replaying", total=sum(count(store, whose, *span) for whose in patients))
        if store.controllers() - {"constant"}:
            use_compilation_cache(read_settings().cache_dir / "jax")
        for whose in patients:
            for replayed in replay(store, whose, *span):
                (stored, differences, unanswered), other = replayed, replayed.other_release
                total, gate_only = total + 1, gate_only + unanswered
                if other and "model" not in differences:  # a damaged model is a fault under any release
                    by_others[other] += 1
                    changed[other] += "rate_u_per_h" in differences
                elif differences:
                    different += 1
                    changes = "; ".join(
                        f"{name} was {old}, is {new}" for name, (old, new) in differences.items()
                    )
                    print(f"{whose}: decision {stored.revision} at {format_time(stored.time_s)}: {changes}")
                progress.advance(task)
    print(f"Replayed {total:,} decisions; {different:,} differ.")
    for other, made in by_others.items():
        print(
            f"{made:,} of them were made by release {other}, and this is {release()}. They do not count as "
            f"differing; this release gives another rate in {changed[other]:,}."
        )
    if gate_only:
        print(f"In {gate_only:,} of them the controller had given no answer, so only the gate was replayed.")
    if different:
        raise typer.Exit(DIFFERENT)
