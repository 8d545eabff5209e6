"""`choki identify`: a model file for the paper's controller, from experiments on a simulated person."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from choki.folders import check_writable
from controller_core.errors import InvalidInput


def command(
    patient: Annotated[str, Option(help="One of simglucose's people.")] = "adult#001",
    out: Annotated[Path, Option(help="The model file to write, for PUT /model.")] = Path("model.json"),
    seed: Annotated[int, Option(help="The same seed gives the same model.")] = 1,
    select_orders: Annotated[
        bool,
        Option("--select-orders", help="Choose the NARX orders by cross-validation, in place of 5, 9, 3."),
    ] = False,
    assignments: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Change a setting. Repeatable.")
    ] = None,
    list_settings: Annotated[
        bool, Option("--list-settings", help="Print each setting and its value.")
    ] = False,
    as_json: Annotated[bool, Option("--json", help="Print the model's summary as JSON.")] = False,
) -> None:
    """Identify a simulated person as arXiv:2401.17157 does, and write the model for the paper controller."""
    from controller_core.paper.identification import probes
    from trials.cohort import select_patients
    from trials.draws.person import draw_body
    from trials.draws.streams import Streams
    from trials.paper.identify import Recipe, identified_model
    from trials.report.folder import replacing
    from trials.scenarios.schema import Physiology

    recipe = Recipe.from_assignments([*(assignments or []), *["select_orders=true"] * select_orders])
    if list_settings:
        lines = (f"{name}={_typed(value)}" for name, value in recipe.to_json().items())
        print(json.dumps(recipe.to_json()) if as_json else "\n".join(lines))
        return
    name, *others = select_patients(patient)
    if others:
        raise InvalidInput("patient", "a model is for one person; give one name, such as adult#001")
    if out.is_dir():
        raise InvalidInput("out", f"{out} is a folder; give a file's name, such as {out / 'model.json'}")
    check_writable(out.parent)
    model = identified_model(name, draw_body(Physiology(), Streams(seed, name)), seed, recipe)
    with replacing(out) as file:
        json.dump(model.to_json(), file, allow_nan=False, separators=(",", ":"))
    passed = {probe.name: probe.passed for probe in probes(model)}
    summary = {"patient": name, "file": str(out), "probes": passed} | model.summary()
    print(json.dumps(summary) if as_json else _described(summary))


def _typed(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_typed, value))
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def _described(summary: dict[str, Any]) -> str:
    orders = ", ".join(map(str, summary["orders"].values()))
    lines = [
        f"{summary['patient']}: orders {orders}; reference basal {summary['reference_u_per_h']:.2f} U/h."
    ]
    for part in summary["parts"]:
        constants = ", ".join(f"{constant:.2f}" for constant in part["holder_constants"])
        hour, minute = divmod(round(part["start_min"]), 60)
        lines += [
            f"From {hour:02}:{minute:02}, {part['points']} points:",
            f"  LACKI constant {part['lacki_constant']:.2f}; Hölder constants {constants}",
            f"  one-step RMSE {part['rmse_mg_dl']:.1f} mg/dL; "
            f"repeating the last reading gives {part['persistence_rmse_mg_dl']:.1f}",
            f"  error radius {part['error_radius_mg_dl']:.1f} mg/dL; control horizon {part['control_steps']}",
        ]
        if not part["has_regulator"]:
            lines.append("  no LQR stabilises the linearisation, so the plan's tail is the reference basal")
    failed = [name for name, passed in summary["probes"].items() if not passed]
    lines.append(f"Sanity probes failed: {', '.join(failed)}." if failed else "All four sanity probes pass.")
    return "\n".join([*lines, f"Wrote {summary['file']}."])
