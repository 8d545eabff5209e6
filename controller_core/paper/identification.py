"""From recorded experiments to a model: orders, constants, error radius, linearisation and sanity probes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from controller_core.errors import InvalidInput
from controller_core.paper.fitting import (
    fit_grouped_constants,
    lacki_constant,
    mean_squared_error,
    unexplained_points,
)
from controller_core.paper.lookup import MAX_POINTS, Holder, Table, predict, table_of
from controller_core.paper.model import PaperModel, Part, part_of
from controller_core.paper.model_file import MAX_PARTS
from controller_core.paper.narx import MAX_ORDER, Episode, Orders, Points, points_of
from controller_core.paper.settings import Settings, bounded, check_fields
from controller_core.paper.terminal import lqr, slopes, state_space
from controller_core.records import Floats

MIN_POINTS = 50


@dataclass(frozen=True)
class Fit:
    """The settings of the fit. A triple is for glucose, carbohydrate and basal."""

    orders: tuple[int, ...] = bounded(tuple(Orders()), 0, MAX_ORDER)
    select_orders: bool = False  # by cross-validation among the candidates, in place of `orders`
    glucose_orders: tuple[int, ...] = bounded((1, 3, 5, 7), 0, MAX_ORDER)
    carbs_orders: tuple[int, ...] = bounded((3, 9), 0, MAX_ORDER)
    basal_orders: tuple[int, ...] = bounded((1, 3, 6), 0, MAX_ORDER)
    order_tolerance_percent: float = bounded(2.0, 0, 100)  # the shortest regressor this near the best wins
    holder_exponents: tuple[float, ...] = bounded((1.0, 1.0, 1.0), 1e-3, 1)
    holder_lower_bounds: tuple[float, ...] = bounded((0.0, 0.9, 0.09), 0, 1e4)
    holder_upper_bounds: tuple[float, ...] = bounded((10.0, 10.0, 10.0), 1e-3, 1e4)
    held_out_percent: float = bounded(20.0, 5, 50)
    radius_percentile: float = bounded(90.0, 50, 100)
    difference_steps: tuple[float, ...] = bounded((10.0, 5.0, 20.0, 1.0), 1e-3, 1e3)  # ε, tried in turn
    part_starts_h: tuple[float, ...] = bounded((0.0,), 0, 23.5)

    def __post_init__(self) -> None:
        check_fields(self)
        for name in ("orders", "holder_exponents", "holder_lower_bounds", "holder_upper_bounds"):
            if len(getattr(self, name)) != 3:
                raise InvalidInput(name, "needs three values: for glucose, carbohydrate and basal")
        if (np.array(self.holder_lower_bounds) > self.holder_upper_bounds).any():
            raise InvalidInput("holder_lower_bounds", "must not be over holder_upper_bounds")
        if len(self.part_starts_h) > MAX_PARTS or (np.diff(self.part_starts_h) < 1).any():
            raise InvalidInput("part_starts_h", f"needs up to {MAX_PARTS} rising hours, at least 1 apart")

    @property
    def candidates(self) -> list[Orders]:
        return [Orders(*each) for each in product(self.glucose_orders, self.carbs_orders, self.basal_orders)]


class Choice(NamedTuple):
    orders: Orders
    rmse_mg_dl: float


class Probe(NamedTuple):
    """A forecast from rest under one held input, and whether it goes the way that it should."""

    name: str
    glucose_mg_dl: Floats
    passed: bool


def identify(
    data: Sequence[Episode],
    validation: Sequence[Episode],
    reference_pmol_min: float,
    fit: Fit,
    settings: Settings,
) -> PaperModel:
    """A model from `data`. Its error radius, and any choice of orders, come from `validation`."""
    orders = Orders(*fit.orders)
    if fit.select_orders:
        usual = identify(data, validation, reference_pmol_min, replace(fit, select_orders=False), settings)
        orders = cross_validate(usual, validation, fit).orders
    starts_min = [60.0 * hour for hour in fit.part_starts_h]
    parts = []
    for index, start_min in enumerate(starts_min):
        known, unseen = (
            points.take(part_of(points.minute_of_day, starts_min) == index)
            for points in (points_of(data, orders), points_of(validation, orders))
        )
        _check_size(known, unseen)
        lacki = lacki_constant(known)
        holder = _fitted(known, orders, lacki, fit)
        table = table_of(known, holder, orders)
        errors = np.abs(predict(unseen.inputs, table) - unseen.outputs)
        step, linear = _linearised(table, orders, reference_pmol_min, fit, settings)
        radius = float(np.percentile(errors, fit.radius_percentile))
        rmse, persistence = _rms(errors), _rms(unseen.inputs[0] - unseen.outputs)
        unexplained = unexplained_points(known, holder, orders)
        parts.append(Part(start_min, holder, linear, step, radius, lacki, rmse, persistence, unexplained))
    return PaperModel(orders, float(reference_pmol_min), tuple(parts), tuple(data), settings)


def cross_validate(model: PaperModel, validation: Sequence[Episode], fit: Fit) -> Choice:
    """The candidate orders that best predict `validation` one step ahead, all scored on the same instants.

    All use the model's data and its three constants. Orders that leave more points unexplained than the
    model's own are passed over, and if all do, the model's own stay.
    """
    widest = Orders(max(fit.glucose_orders), max(fit.carbs_orders), max(fit.basal_orders))
    known, unseen = points_of(model.episodes, widest), points_of(validation, widest)
    _check_size(known, unseen)
    exponents = widest.spread(fit.holder_exponents)
    constants = model.parts[0].holder.constants[[group.start for group in model.orders.groups]]
    fitted, loosest = (
        Holder(widest.spread(each), exponents) for each in (constants, fit.holder_upper_bounds)
    )

    def kept(orders: Orders) -> np.ndarray:
        return np.concatenate([np.arange(n) <= order for n, order in zip(widest.widths, orders, strict=True)])

    def cut(points: Points, orders: Orders) -> Points:  # blanked and not dropped, to share one compilation
        return points._replace(inputs=points.inputs * kept(orders)[:, None])

    errors = {
        each: mean_squared_error(cut(known, each), cut(unseen, each), fitted, widest)
        for each in fit.candidates
    }
    allowed = sum(part.unexplained_points for part in model.parts)
    while errors:
        best = chosen_orders(errors, fit.order_tolerance_percent)
        # Shorter orders make more of each episode usable, and the fit has to explain those points too.
        own = points_of(model.episodes, best)
        inputs = np.zeros((len(exponents), len(own.outputs)))
        inputs[kept(best)] = own.inputs
        if unexplained_points(own._replace(inputs=inputs), loosest, widest) <= allowed:
            return Choice(best, errors[best] ** 0.5)
        del errors[best]
    return Choice(model.orders, model.parts[0].rmse_mg_dl)


def chosen_orders(errors: dict[Orders, float], tolerance_percent: float) -> Orders:
    good = [
        orders
        for orders, error in errors.items()
        if error <= min(errors.values()) * (1 + tolerance_percent / 100)
    ]
    return min(good, key=lambda orders: (sum(orders), errors[orders]))


def probes(model: PaperModel, raised_pmol_min: float = 180.0, meal_g: float = 50.0) -> list[Probe]:
    """The paper's four checks. A change counts if it passes 1 mg/dL, and "steady" is within μ."""
    orders, rest_mg_dl, reference = model.orders, model.settings.equilibrium_mg_dl, model.reference_pmol_min
    table = table_of(model.points(0), model.parts[0].holder, orders)
    # One of simglucose's adults needs more than 180 pmol/min at rest.
    basal = np.array([0.0, reference, max(raised_pmol_min, 1.25 * reference), 0.0])
    queries = np.tile(orders.spread((rest_mg_dl, 0, reference))[:, None], 4)
    queries[orders.present_carbs, 3] = meal_g
    paths = [queries[0].copy()]
    for _ in range(model.settings.prediction_steps):
        queries[orders.present_basal] = basal
        paths.append(predict(queries, table))
        queries = np.vstack((paths[-1], queries[:-1]))
        queries[orders.present_carbs] = 0.0
    none, steady, more, meal = paths[-1] - rest_mg_dl
    passed = {
        "no_basal_rises": none > max(steady, 0) + 1,
        "reference_holds": abs(steady) <= model.parts[0].error_radius_mg_dl,
        "more_basal_falls": more < min(steady, 0) - 1,
        "meal_rises": meal > max(none, 0) + 1,
    }
    return [
        Probe(name, path, bool(passed[name])) for name, path in zip(passed, np.array(paths).T, strict=True)
    ]


def _fitted(points: Points, orders: Orders, lacki: float, fit: Fit) -> Holder:
    """The last points are held out: scattered ones would be predicted from their own neighbours in time."""
    count = len(points.outputs)
    held_out = np.arange(count) >= count * (1 - fit.held_out_percent / 100)
    exponents = orders.spread(fit.holder_exponents)
    bounds = np.array(fit.holder_lower_bounds, dtype=float), np.array(fit.holder_upper_bounds, dtype=float)
    return Holder(
        orders.spread(fit_grouped_constants(points, held_out, orders, exponents, lacki, bounds)), exponents
    )


def _linearised(
    table: Table, orders: Orders, reference: float, fit: Fit, settings: Settings
) -> tuple[float, Floats]:
    """The first ε that has a regulator in which basal lowers glucose, or else that has one at all."""
    rest = orders.spread((settings.equilibrium_mg_dl, 0, reference))
    tried = [(float(step), slopes(table, rest, step)) for step in fit.difference_steps]

    def faults(entry: tuple[float, Floats]) -> tuple[bool, bool, bool]:
        a, b = state_space(entry[1], orders)
        effect = entry[1][orders.groups[2]].sum()
        return (
            lqr(a, b[:, 1], settings.glucose_weight, settings.basal_weight) is None,
            effect > 0,
            effect >= 0,
        )

    return min(tried, key=faults)


def _check_size(known: Points, unseen: Points) -> None:
    if not MIN_POINTS <= len(known.outputs) <= MAX_POINTS:
        problem = f"a part of the day has {len(known.outputs)}; it needs {MIN_POINTS} to {MAX_POINTS}"
        raise InvalidInput("points", problem)
    if len(unseen.outputs) < MIN_POINTS:
        raise InvalidInput("validation_days", f"a part of the day has under {MIN_POINTS} points; give more")


def _rms(errors: Floats) -> float:
    return float(np.sqrt((errors**2).mean()))
