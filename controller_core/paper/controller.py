"""The `paper` controller: from a case to a proposed basal rate."""

import math
from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from controller_core import limits
from controller_core.decision import Case, Forecast, Learned, Proposal, Reason, SolveStatus
from controller_core.numerics import jax
from controller_core.paper.cost import Design, Situation, weights_of
from controller_core.paper.insulin_limit import basal_max_pmol_min, on_board_pmol
from controller_core.paper.lookup import MAX_POINTS, Holder, table_of
from controller_core.paper.model import PaperModel, Part, part_of
from controller_core.paper.narx import PMOL_MIN_PER_U_H, PMOL_PER_U, Episode, Orders
from controller_core.paper.recording import lived_episodes, present_query
from controller_core.paper.solver import Solution, compile_for, solve
from controller_core.paper.tightening import control_steps, tightened_bounds_mg_dl
from controller_core.records import Floats

_NO_MODEL = Reason(
    "no_model",
    "The paper controller needs a model: make one with `choki identify` and send it to PUT /model.",
)
_DESIGNS: WeakKeyDictionary[PaperModel, list[Design]] = WeakKeyDictionary()


def propose_many(cases: Sequence[Case]) -> list[Proposal]:
    return [_propose(case) for case in cases]


def learn(case: Case) -> Learned:
    """With the `online` setting, the last weeks join the data set. The constants stay as identified."""
    model = case.model
    if not isinstance(model, PaperModel):
        return Learned(model, False, _NO_MODEL)
    if not model.settings.online:
        message = "The paper controller keeps its identified model unless the model's `online` setting is on."
        return Learned(model, False, Reason("nothing_to_learn", message))
    grown = replace(model, added=lived_episodes(case, model.orders))
    if not grown.added:
        return Learned(model, False, Reason("too_little_data", "No unbroken run of readings is long enough."))
    if any(len(grown.points(part).outputs) > MAX_POINTS for part in range(len(grown.parts))):
        message = f"The data set would pass {MAX_POINTS} points; identify a model with fewer."
        return Learned(model, False, Reason("data_set_full", message))
    count = sum(len(episode) - max(model.orders) - 1 for episode in grown.added)
    return Learned(
        grown, True, Reason("data_added", f"The data set holds {count} lived points.", {"points": count})
    )


def warm_up(model: PaperModel | None = None) -> None:
    """Compiles the solver: for the default orders, horizon and exponents, or for those of `model`."""
    if model is None:
        orders = Orders()
        ones, flat = orders.spread((1, 1, 1)), np.full(max(orders) + 2, 100.0)
        part = Part(0.0, Holder(ones, ones), 0 * ones, 1.0, 50.0, 1.0, 0.0, 0.0)
        model = PaperModel(orders, 100.0, (part,), (Episode(flat, 0 * flat, flat),))
    for design in designs_of(model):
        compile_for(design, model.orders)


def designs_of(model: PaperModel) -> list[Design]:
    """The offline part of the MPC, for each part of the day."""
    if model not in _DESIGNS:
        _DESIGNS[model] = [_design(model, part) for part in range(len(model.parts))]
    return _DESIGNS[model]


def _design(model: PaperModel, part: int) -> Design:
    orders, settings, radii = model.orders, model.settings, model.radii_mg_dl(part)
    free_moves = control_steps(radii, settings)
    low, high = tightened_bounds_mg_dl(radii, free_moves, settings)
    gain, riccati = np.zeros(sum(orders.widths)), np.zeros((sum(orders.widths),) * 2)
    if regulator := model.regulator(part):
        gain[orders.state], riccati[np.ix_(orders.state, orders.state)] = regulator
    else:  # the tail runs the reference basal, and the last glucose costs what any other does
        riccati[0, 0] = settings.glucose_weight
    table = table_of(model.points(part), model.parts[part].holder, orders)
    return Design(
        table, *jax.device_put((np.int64(free_moves), low, high, gain, riccati, weights_of(settings)))
    )


def _propose(case: Case) -> Proposal:
    history, therapy, model, now_s = case
    if not isinstance(model, PaperModel):
        return Proposal(SolveStatus.NO_MODEL, reasons=(_NO_MODEL,))
    query = present_query(case, model.orders)
    if query is None:
        message = (
            f"The paper controller needs unbroken readings for the last {5 * model.orders.glucose} minutes."
        )
        return Proposal(SolveStatus.NO_DATA, reasons=(Reason("no_data", message),))
    scheduled = therapy.scheduled_u_per_h(now_s)
    iob_pmol = on_board_pmol(history.boluses, now_s, model.settings)
    reference = scheduled * PMOL_MIN_PER_U_H
    now = Situation(query, reference, basal_max_pmol_min(iob_pmol, reference, model.settings))
    part = int(part_of(therapy.second_of_day(now_s) / 60, [each.start_min for each in model.parts]))
    found = solve(now, designs_of(model)[part], model.orders, model.settings)
    if not math.isfinite(found.cost):
        return Proposal(SolveStatus.NOT_FINITE, regressor=tuple(query.tolist()))

    # Rounded, so that a plan for the reference is the scheduled rate and not a pump step under it.
    rate = round(float(found.basal_pmol_min[0]) / PMOL_MIN_PER_U_H, 9)
    rate = scheduled if abs(rate - scheduled) < 1e-6 else rate
    reasons = [_plan_reason(found, rate)]
    if model.settings.insulin_limit and iob_pmol[0] > 0:
        bolus_u, limit = float(iob_pmol[0]) / PMOL_PER_U, float(now.basal_max_pmol_min[0]) / PMOL_MIN_PER_U_H
        message = f"With {bolus_u:.2f} U of bolus on board, the plan's limit is {limit:.3g} U/h."
        reasons.append(
            Reason("insulin_limit", message, {"bolus_on_board_u": bolus_u, "limit_u_per_h": limit})
        )
    if rate > scheduled and _wants_less_insulin(case):
        rate = scheduled
        reasons.insert(0, Reason("override", "An override is in force, so basal is not raised."))
    query[model.orders.present_basal] = rate * PMOL_MIN_PER_U_H
    forecast = _forecast(now_s, found, model.radii_mg_dl(part), rate, scheduled)
    return Proposal(SolveStatus.SOLVED, rate, tuple(reasons), tuple(query.tolist()), forecast)


def _wants_less_insulin(case: Case) -> bool:
    """The published method has no target to move, so exercise or a raised target only forbids a raise."""
    override = case.history.override_at(case.now_s)
    if override is None:
        return False
    return override.kind != "target" or (override.target_mg_dl or 0) > case.therapy.target_mg_dl


def _plan_reason(found: Solution, rate_u_per_h: float) -> Reason:
    last, lowest = float(found.glucose_mg_dl[-1]), float(found.glucose_mg_dl.min())
    minutes = 5 * len(found.basal_pmol_min)
    message = f"At {rate_u_per_h:.3g} U/h, CHoKI forecasts {last:.0f} mg/dL in {minutes} minutes."
    numbers = {"forecast_mg_dl": last, "lowest_mg_dl": lowest, "set_point_mg_dl": found.set_point_mg_dl}
    return Reason("planned", message, numbers | {"cost": found.cost})


def _forecast(now_s: float, found: Solution, radii_mg_dl: Floats, rate: float, scheduled: float) -> Forecast:
    """The band is the method's own error bound, which soon spans all that a sensor can show."""
    mean, margins = found.glucose_mg_dl, np.concatenate(([0.0], radii_mg_dl.cumsum()))
    low = np.minimum(np.maximum(mean - margins, limits.SENSOR_LOW_MG_DL), mean)
    high = np.maximum(np.minimum(mean + margins, limits.SENSOR_HIGH_MG_DL), mean)
    basal = np.concatenate(([rate], found.basal_pmol_min[1:] / PMOL_MIN_PER_U_H, [scheduled]))
    return Forecast(now_s, mean, low, high, basal)
