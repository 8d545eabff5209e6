"""Writes a reproduction's files: its JSON, its tables in Markdown, and one page with the figures."""

import json
from collections.abc import Iterator
from pathlib import Path

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from controller_core.outcomes import outcomes
from trials.paper import figures
from trials.paper.document import Row
from trials.paper.reproduce import STEADY, VARYING, Reproduction
from trials.paper.tables import tables
from trials.report.canvas import drawn
from trials.report.folder import replacing
from trials.report.grids import risk_grids

_COMPARED = ("limit", "no-limit", "constant", "adaptive")


def write_report(found: Reproduction, document: Row, folder: Path) -> Path:
    """Writes results.json, tables.md and report.html into `folder`, and returns the page's path."""
    with replacing(folder / "results.json") as file:
        json.dump(document, file, indent=1, allow_nan=False)
    with replacing(folder / "tables.md") as file:
        file.write("\n".join(table.markdown() for table in tables(document)))
    loader = ChoiceLoader([PackageLoader("trials.paper"), PackageLoader("trials.report")])
    page = Environment(loader=loader, autoescape=True, undefined=StrictUndefined).get_template("paper.html")
    with replacing(folder / "report.html") as file:
        file.write(page.render(found=found, tables=tables(document), figures=list(_figures(found))))
    return folder / "report.html"


def _figures(found: Reproduction) -> Iterator[tuple[str, str, str]]:
    """The image, the title and the caption of each."""
    if people := list(found.people.values()):
        caption = "Each person's forecast from rest. A dashed line does not go the way that it should."
        yield drawn(figures.probes, people), "The four probes", caption
        caption = "The three curves, and the insulin that is still in each simulated body."
        yield drawn(figures.insulin_curves, people), "Insulin on board", caption
    for scenario in (STEADY, VARYING):
        cohorts = {run: found.traces[scenario, run] for run in _COMPARED if (scenario, run) in found.traces}
        words = f"{scenario} sensitivity"
        for run in ("limit", "no-limit"):
            if run in cohorts:
                caption = "A line for each person, with the gate off. Triangles are meals."
                yield drawn(figures.each_person, cohorts[run]), f"The {run} run, {words}", caption
        if cohorts:
            yield drawn(figures.mean_and_sd, cohorts), f"Glucose, {words}", "The mean and SD over people."
            caption = "From the left: below 54, 54 to 69, 70 to 180, 181 to 250 and above 250 mg/dL."
            yield drawn(figures.time_in_ranges, cohorts), f"Time in ranges, {words}", caption
            scores = {run: [outcomes(t.glucose_mg_dl) for t in traces] for run, traces in cohorts.items()}
            yield drawn(risk_grids, scores), f"Risk grids, {words}", "The lower left corner is best."
