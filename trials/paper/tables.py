"""A reproduction's JSON as tables of text, the same in the terminal, in Markdown and on the page."""

from collections.abc import Iterator
from typing import NamedTuple

from trials.paper.document import Row, mean
from trials.paper.reproduce import STEADY, VARYING

_TRIALS = {STEADY: "The paper's trial", VARYING: "The trial with varying insulin sensitivity"}
_PUBLISHED_RUNS = {"no-limit": "without the insulin limit", "limit": "with the insulin limit"}
_SHARES = ("below_54", "below_70", "in_range", "above_180", "gri")


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]

    def markdown(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        return f"## {self.title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def tables(document: Row) -> list[Table]:
    predictors = (*_identification(document), _with_published_constants(document))
    every = (*predictors, *_people(document), *_summaries(document), _claims(document))
    return [table for table in every if table.rows]


def _identification(document: Row) -> Iterator[Table]:
    people = document["identification"]
    if not people:
        return
    rows = [_settings(person["patient"], person) for person in people]
    rows += [_settings(f"published {row['adult']}", row) for row in document["published"]["settings"]]
    header = ["person", "u_ref", "N_D", "LACKI", "L_a; L_b; L_c", "μ", "N_c", "ε", "Q"]
    yield Table("Settings (u_ref in pmol/min, μ in mg/dL)", header, rows)
    header = [
        "person",
        "RMSE",
        "last reading",
        "probes passed",
        "basal slope",
        "LQR",
        "best orders",
        "their RMSE",
    ]
    rows = [
        [
            person["patient"],
            *(f"{person[name]:.1f}" for name in ("rmse_mg_dl", "persistence_rmse_mg_dl")),
            _passed(person),
            f"{person['basal_slope']:z.3f}",
            "yes" if person["has_regulator"] else "none",
            ", ".join(map(str, person["cross_validated_orders"])),
            f"{person['cross_validated_rmse_mg_dl']:.1f}",
        ]
        for person in people
    ]
    yield Table("The predictor (RMSE one step ahead, in mg/dL)", header, rows)
    biases = [person["curve_bias_percent"] for person in people]
    rows = [[curve, f"{mean(biases, curve):+.1f}"] for curve in biases[0]]
    yield Table("Insulin on board: each curve minus the simulated body", ["curve", "% of a bolus"], rows)


def _with_published_constants(document: Row) -> Table:
    gri = {(row["patient"], row["controller"]): f"{row['gri']:.1f}" for row in document["results"]}
    rows = [
        [
            *(row["patient"], _constants(row), f"{100 * row['unexplained_points'] / row['points']:.0f}"),
            *(f"{row['rmse_mg_dl']:.1f}", _passed(row), f"{row['basal_slope']:z.3f}"),
            *(gri.get((row["patient"], f"published-L-{run}"), "") for run in _PUBLISHED_RUNS),
        ]
        for row in document.get("with_published_constants", ())
    ]
    header = ["person", "L_a; L_b; L_c", "% unexplained", "RMSE", "probes passed", "basal slope"]
    return Table("Our data with the published constants", [*header, "GRI, no limit", "GRI, limit"], rows)


def _passed(row: Row) -> str:
    letters = [key for key, passed in zip("abcd", row["probes"].values(), strict=True) if passed]
    return " ".join(letters) or "none"


def _constants(row: Row) -> str:
    return "; ".join(f"{constant:.2f}" for constant in row["holder_constants"])


def _settings(name: str, row: Row) -> list[str]:
    return [
        *(name, f"{row['reference_pmol_min']:.1f}", str(row["points"]), f"{row['lacki_constant']:.2f}"),
        _constants(row),
        *(f"{row['error_radius_mg_dl']:.1f}", str(row["control_steps"])),
        *(f"{row['difference_step']:g}", f"{row['glucose_weight']:g}"),
    ]


def _people(document: Row) -> Iterator[Table]:
    for run, words in _PUBLISHED_RUNS.items():
        theirs = {f"adult#{row['adult']:03}": row for row in document["published"][run]}
        rows = []
        for row in document["results"]:
            if (row["scenario"], row["controller"]) == (STEADY, run):
                other = theirs.get(row["patient"])
                beside = [*_spreads(other), f"{other['gri']:.1f}"] if other else [""] * 3
                rows.append([row["patient"], *_spreads(row), f"{row['gri']:.1f}", *beside])
        header = [
            "person",
            "glucose",
            "basal",
            "GRI",
            "published glucose",
            "published basal",
            "published GRI",
        ]
        yield Table(f"Each person {words} (mg/dL and pmol/min, mean ± SD)", header, rows)


def _summaries(document: Row) -> Iterator[Table]:
    header = ["run", "glucose", "basal", "at u_ref", "<54", "<70", "70-180", ">180", "GRI"]
    for scenario, title in _TRIALS.items():
        rows = []
        for row in document["summary"]:
            if row["scenario"] != scenario:
                continue
            shares = (f"{row[name]:.1f}" for name in _SHARES)
            rows.append([row["controller"], *_spreads(row), f"{row['at_reference_percent']:.0f}", *shares])
            if scenario == STEADY and row["controller"] in _PUBLISHED_RUNS:
                theirs = document["published"][row["controller"]]
                means = {name: mean(theirs, name) for name in theirs[0]}
                rows.append(
                    [f"published {row['controller']}", *_spreads(means), *[""] * 5, f"{means['gri']:.1f}"]
                )
        yield Table(f"{title} (means over people; % of time)", header, rows)


def _claims(document: Row) -> Table:
    rows = [[row["claim"], "yes" if row["holds"] else "no", row["measured"]] for row in document["claims"]]
    return Table("The paper's claims", ["claim", "holds", "measured"], rows)


def _spreads(row: Row) -> list[str]:
    glucose = f"{row['mean_mg_dl']:.0f} ± {row['sd_mg_dl']:.0f}"
    return [glucose, f"{row['basal_mean_pmol_min']:.0f} ± {row['basal_sd_pmol_min']:.0f}"]
