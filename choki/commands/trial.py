"""`choki trial`: a virtual trial and its report."""

import json
import shutil
import sys
from os.path import isfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Option

from choki.folders import check_writable

if TYPE_CHECKING:
    from trials.results import TrialResult

# Under this many person-days on a JAX plant, starting further processes takes longer than it saves.
WORTH_SPREADING = 60
CHECKPOINTS = ".checkpoints"


def command(
    patients: Annotated[
        str, Option(help="all, adults, adolescents, children, drawn:N, or names such as adult#001,child#002.")
    ] = "all",
    scenario: Annotated[
        list[str] | None,
        Option(
            help="A built-in name, `standard` for the eight, or a TOML file. Repeatable.",
            show_default="everyday",
        ),
    ] = None,
    controller: Annotated[
        list[str] | None,
        Option(
            help="adaptive, paper, constant, oref0, oref0-smb, or simglucose's module:Class. Repeatable.",
            show_default="adaptive",
        ),
    ] = None,
    days: Annotated[int, Option(help="Days that are scored.")] = 3,
    learn_days: Annotated[int, Option(help="Earlier days of closed loop, with learning every night.")] = 0,
    seed: Annotated[int, Option(help="The same seed gives the same results.")] = 1,
    plant: Annotated[
        str, Option(help="fast (simglucose's body), hovorka, kanderian, or simglucose itself.")
    ] = "fast",
    workers: Annotated[int | None, Option(help="Local processes.", show_default="one for each core")] = None,
    scheduler: Annotated[
        str | None, Option(help="A Dask scheduler's address, in place of local cores.")
    ] = None,
    person_boluses: Annotated[
        bool,
        Option("--person-boluses", help="The person boluses for meals under a module:Class controller too."),
    ] = False,
    out: Annotated[
        Path | None, Option(help="A folder for the report. An interrupted trial resumes from it.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the results as JSON.")] = False,
    list_scenarios: Annotated[
        bool, Option("--list-scenarios", help="Describe the built-in scenarios.")
    ] = False,
) -> None:
    """Try controllers on virtual people, on identical days, and report the outcomes."""
    from trials.scenarios.files import STANDARD, builtin_names, load_scenario

    if list_scenarios:
        described = {name: load_scenario(name).description for name in builtin_names()}
        lines = (f"{name:16} {description}" for name, description in described.items())
        print(json.dumps(described) if as_json else "\n".join(lines))
        return

    from trials.arms import arm_named
    from trials.cohort import select_patients
    from trials.progress import progress_on_stderr
    from trials.runner import run_trial
    from trials.workers import local_cores

    names, groups = select_patients(patients, plant), {"standard": STANDARD}
    sources = [each for name in _split(scenario or ["everyday"]) for each in groups.get(name, [name])]
    scenarios = [load_scenario(source) for source in sources]
    arms = [arm_named(name, person_boluses) for name in _split(controller or ["adaptive"])]
    if workers is None:
        quick = plant != "simglucose" and not any(
            arm.identify or arm.name.startswith("oref0") for arm in arms
        )
        size = len(names) * len(scenarios) * len(arms) * (days + learn_days)
        workers = 1 if quick and size < WORTH_SPREADING else local_cores()
    if out is not None:
        check_writable(out)
    with progress_on_stderr() as progress:
        result = run_trial(
            scenarios,
            arms,
            names,
            days=days,
            learn_days=learn_days,
            seed=seed,
            plant=cast(Any, plant),
            workers=workers,
            scheduler=scheduler,
            checkpoints=out and out / CHECKPOINTS,
            progress=progress,
        )

    from trials.report import print_table, to_json, write_report

    page = out and write_report(result, out)  # first, so that a closed pipe cannot lose it
    if as_json:
        print(json.dumps(to_json(result), allow_nan=False))
    else:
        print_table(result)
    _warn_of_failures(result)
    if out is not None:
        print(f"Report: {page}", file=sys.stderr)
        shutil.rmtree(out / CHECKPOINTS, ignore_errors=True)


def _split(values: list[str]) -> list[str]:
    """A list may also be written with commas, unless that is a file's name."""
    return [part.strip() for value in values for part in ([value] if isfile(value) else value.split(","))]


def _warn_of_failures(result: "TrialResult") -> None:
    """The fallback hides a failing controller behind outcomes that look plausible."""
    for controller in result.controllers:
        traces = result.select(controller=controller)
        failed = sum(trace.steps_settled_by("solver_failed") for trace in traces)
        if failed:
            steps = sum(len(trace.reason) for trace in traces)
            print(
                f"{controller} gave no rate in {failed:,} of {steps:,} steps, which fell back.",
                file=sys.stderr,
            )
