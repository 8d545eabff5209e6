"""The compiled part of `adaptive`: from a model and a timeline to a plan.

A call into compiled code costs about as much as a plan does. So all of it is one kernel, and people who share
a model share a call. The kernel takes them in turn, so a plan is the same to the last bit in any company.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from controller_core._packing import Packed, aligned, pack
from controller_core.numerics import _NO_LIBRARY_CALLS, Array, jax, jnp, one_kernel
from controller_core.optimiser._brake import Curves, curves_of
from controller_core.optimiser._lately import headroom
from controller_core.optimiser.cost import BLOCKS, Problem, derivatives
from controller_core.optimiser.newton import TOLERANCE, solve
from controller_core.optimiser.plan import Limits, Setting, set_up
from controller_core.optimiser.tuning import Tuning, tuning_after
from controller_core.predictor import _trust
from controller_core.predictor._past import filtered
from controller_core.predictor.forecast import Prediction, Predictor, predict, with_band
from controller_core.predictor.model import AdaptiveModel, day_one_model
from controller_core.predictor.outlook import REGRESSOR
from controller_core.predictor.timeline import DAY_STEPS, HORIZON_STEPS, Timeline
from controller_core.records import Floats

STEPS = DAY_STEPS + HORIZON_STEPS
_WIDTH = 16  # the most people in one call


class Request(NamedTuple):
    model: AdaptiveModel
    start_s: float
    rows: Floats  # of a `Timeline` of `STEPS` steps
    limits: Limits


class Plan(NamedTuple):
    """Each array runs from the newest reading to the horizon, or a step less if it is marked as ahead."""

    planned_mg_dl: Any
    planned_low_mg_dl: Any
    planned_high_mg_dl: Any
    basal_u_per_h: Any
    scheduled_mg_dl: Any  # the forecast if scheduled basal runs
    scheduled_low_mg_dl: Any
    scheduled_high_mg_dl: Any
    unclipped_ahead_mg_dl: Any  # the same, even where a sensor could not show it
    cautious_ahead_mg_dl: Any
    correction_ahead_mg_dl: Any
    regressor: Any
    finite: Any  # from here on, single numbers
    converged: Any
    sensitivity: Any
    bias_mg_dl: Any  # 0 on day one, whose model is not judged
    braked: Any
    last_u_per_h: Any


# A plan travels as one array: those of its parts that have these sizes, and then the single numbers.
_SIZES = [*[HORIZON_STEPS + 1] * 7, *[HORIZON_STEPS] * 3, len(REGRESSOR)]
_PARTS = [slice(end - size, end) for size, end in zip(_SIZES, accumulate(_SIZES), strict=True)]
_PLAN_SIZE = sum(_SIZES) + len(Plan._fields) - len(_SIZES)
# So does a request: its rows, its limits, whether its model is judged, and whether a plan is wanted at all.
_ROWS_SIZE = len(Timeline._fields) * STEPS
_REQUEST_SIZE = _ROWS_SIZE + len(Limits._fields) + 2
_JUDGED, _WANTED = -2, -1


def named(numbers: Floats) -> Plan:
    return Plan._make([numbers[part] for part in _PARTS] + numbers[_PARTS[-1].stop :].tolist())


def plans(requests: Sequence[Request], tuning: Tuning | None) -> list[Floats]:
    """Each as one array, which `named` takes apart. Without `tuning`, each model has its own."""
    sharing = defaultdict(list)
    found: dict[int, Floats] = {}
    for index, request in enumerate(requests):
        sharing[request.model].append(index)
    for model, indices in sharing.items():
        for start in range(0, len(indices), _WIDTH):
            some = indices[start : start + _WIDTH]
            made = _plans(*_fixed(model, tuning), _table([requests[index] for index in some]))
            found.update(zip(some, np.asarray(made)[: len(some)].copy(), strict=True))
    return [found[index] for index in range(len(requests))]


def problem(request: Request) -> Problem:
    found: Problem = _problem(*_fixed(request.model, None), _table([request])[0])
    return found


def _table(requests: Sequence[Request]) -> Floats:
    table = aligned((_WIDTH, _REQUEST_SIZE))
    table[:, _WANTED] = False
    for numbers, (model, _, rows, limits) in zip(table, requests, strict=False):
        numbers[:_ROWS_SIZE] = rows.ravel()
        numbers[_ROWS_SIZE:] = (*limits, model is not day_one_model(), True)
    return table


def _fixed(model: AdaptiveModel, tuning: Tuning | None) -> tuple[Packed, Packed]:
    return model._packed, _constants(tuple(map(float, tuning)) if tuning else _tuning_after(model.days))


_tuning_after = lru_cache(maxsize=1024)(tuning_after)
_curves_of = jax.jit(curves_of)


@lru_cache(maxsize=256)
def _constants(numbers: tuple[float, ...]) -> Packed:
    tuning = Tuning(*np.array(numbers, float))
    return pack((tuning, _curves_of(tuning)))


class _Shared(NamedTuple):
    """What the people of one call have in common."""

    predictor: Predictor
    tuning: Tuning
    prepared: tuple[Curves, Array]


def _shared(model: Packed, constants: Packed) -> _Shared:
    predictor, (tuning, curves) = model.unpacked(), constants.unpacked()
    return _Shared(predictor, tuning, (curves, headroom(predictor.memory)))


def _set_up(shared: _Shared, numbers: Array) -> tuple[Prediction, Setting, Limits, Array]:
    predictor, tuning, prepared = shared
    rows, limits = numbers[:_ROWS_SIZE].reshape(-1, STEPS), Limits(*numbers[_ROWS_SIZE:_JUDGED])
    behind, ahead = Timeline(*rows[:, :DAY_STEPS]), Timeline(*rows[:, DAY_STEPS:])
    along = filtered(predictor.prior, rows[:, :DAY_STEPS])
    now = along.newest
    prediction = predict(predictor, now.situation, ahead, now.surplus_lags)
    setting = set_up(predictor, prediction, ahead, limits, tuning, (behind, now), prepared)
    judge = partial(_trust.bias_mg_dl, predictor, behind, along.situation)
    return prediction, setting, limits, jax.lax.cond(numbers[_JUDGED] > 0, judge, lambda: 0.0)


@jax.jit
def _problem(model: Packed, constants: Packed, numbers: Array) -> Problem:
    return _set_up(_shared(model, constants), numbers)[1].problem


@partial(jax.jit, compiler_options=_NO_LIBRARY_CALLS)
@one_kernel
def _plans(model: Packed, constants: Packed, table: Array) -> Array:
    shared = _shared(model, constants)

    def made(index: Array) -> Array:
        return jnp.hstack(_plan(shared.predictor, *_set_up(shared, table[index])))

    def if_wanted(index: Array) -> Any:
        return jax.lax.cond(table[index, _WANTED] > 0, made, lambda _: jnp.zeros(_PLAN_SIZE), index)

    found: Array = jax.lax.map(if_wanted, np.arange(_WIDTH))
    return found


def _plan(
    predictor: Predictor, prediction: Prediction, setting: Setting, limits: Limits, bias: Array
) -> Plan:
    solution = solve(setting.problem)
    scheduled, rates = prediction.reading_mg_dl, limits.mean_basal_u_per_h * (solution.moves @ BLOCKS)
    planned = scheduled + solution.moves @ setting.effect - setting.of_schedule
    wants_more = derivatives(setting.problem, solution.moves)[0][0] < 0
    return Plan._make(
        (
            *with_band(predictor, setting.reading_mg_dl, planned, prediction.doubt),
            jnp.append(rates, rates[-1]),
            *with_band(predictor, setting.reading_mg_dl, scheduled, prediction.doubt),
            *(scheduled, setting.cautious, prediction.correction, prediction.regressor),
            jnp.isfinite(planned + setting.cautious + rates).all(),
            *(solution.converged, prediction.outlook.sensitivity, bias),
            wants_more & (solution.moves[0] > setting.brake - TOLERANCE),
            limits.mean_basal_u_per_h * setting.last,
        )
    )
