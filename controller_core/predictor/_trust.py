"""How far a learned model is still believed, from 1 to 0. It is outgrown when it is old or has gone astray.

The filter follows a change of need within hours, and that hides a wrong model. So the model is judged without
this help, on the two-hour forecasts that it would have made during the last day.
"""

from typing import NamedTuple

import numpy as np

from controller_core.numerics import Array, jax, jnp
from controller_core.predictor._past import filtered
from controller_core.predictor.forecast import Predictor
from controller_core.predictor.memory import HORIZONS_STEPS
from controller_core.predictor.outlook import SENSITIVITY_RANGE
from controller_core.predictor.prior import SENSITIVITY, SLOW, TAIL_IN, Situation
from controller_core.predictor.timeline import DAY_STEPS, Timeline
from controller_core.predictor.trend import features_of, trend_terms
from controller_core.records import Floats

# Nightly learning renews a model many times in two weeks. Needs and habits change within two months.
TRUSTED_DAYS, OUTGROWN_DAYS = 14.0, 60.0
# A day's mean error that ordinary days seldom pass, and the one that ends all trust, in the person's own SDs.
# The first pair is for glucose that runs under the forecast, which is the dangerous way.
UNDER_SD, OVER_SD = (1.75, 3.0), (3.0, 5.0)
# However steady or unsteady the learned days were, their SD counts as within this range, in mg/dL.
SD_RANGE_MG_DL = (4.0, 14.0)
# This many days with no error on average, and this SD, join the learned ones.
PLAIN_DAYS, PLAIN_SD_MG_DL = 2.0, 6.0
# This many errors of zero join the mean, so that the first hour of readings cannot condemn a model.
BENEFIT_FORECASTS = 4

_AHEAD = 24
_HORIZON = HORIZONS_STEPS.tolist().index(_AHEAD)
# A forecast every 15 minutes: the steps at whose end it is made, the next ones, and those that it is for.
_MADE, _NEXT, _DUE = (slice(2 + later, DAY_STEPS - _AHEAD + later, 3) for later in (0, 1, _AHEAD))
_BETWEEN = np.arange(DAY_STEPS)[_NEXT, None] + np.arange(_AHEAD)
_ADAPTING = np.isin(np.arange(8), (SLOW, SENSITIVITY))


class UsualBias(NamedTuple):
    """The mean and SD of `bias_mg_dl` over the days that a model was learned from.

    The mean is seldom zero, because the check may not see a bolus that is beyond the carb ratio.
    """

    mean_mg_dl: float = 0.0
    sd_mg_dl: float = PLAIN_SD_MG_DL


def trust_at_age(age_s: float) -> float:
    return _falling(age_s / 86400, TRUSTED_DAYS, OUTGROWN_DAYS)


def trust_after_errors(bias_mg_dl: float, usual: UsualBias) -> float:
    deviations = (bias_mg_dl - usual.mean_mg_dl) / usual.sd_mg_dl
    return _falling(-deviations, *UNDER_SD) * _falling(deviations, *OVER_SD)


def usual_bias(predictor: Predictor, rows: Floats) -> UsualBias:
    """Over the whole days of a timeline's rows that have a reading in most of their quarter hours."""
    days = rows.reshape(len(rows), -1, DAY_STEPS).swapaxes(0, 1)
    read = [day for day in days if _read_quarters(Timeline(*day)).mean() > 0.75]
    biases, count = np.array([_bias_of_day(predictor, day) for day in read]), len(read) + PLAIN_DAYS
    mean = biases.sum() / count
    variance = (((biases - mean) ** 2).sum() + PLAIN_DAYS * PLAIN_SD_MG_DL**2) / count
    return UsualBias(float(mean), float(np.sqrt(variance).clip(*SD_RANGE_MG_DL)))


@jax.jit
def _bias_of_day(predictor: Predictor, rows: Array) -> Array:
    return bias_mg_dl(predictor, Timeline(*rows), filtered(predictor.prior, rows).situation)


def bias_mg_dl(predictor: Predictor, past: Timeline, situations: Situation) -> Array:
    """The mean of reading less forecast. `situations` are the filter's after each step of `past`."""
    responses, at = predictor.responses, _AHEAD - 1
    state, lags, recent = (part[_MADE] for part in situations)
    usual = predictor.trend[lags.shape[1] :, 0][: state.shape[1]]  # the trend knows each state's mean
    state = jnp.where(_ADAPTING, usual, state)
    features = jax.vmap(features_of)(Situation(state, lags, recent), past.clock_steps[_NEXT])
    trend, habit = trend_terms(predictor.trend, features)
    by_lag = lags * responses.of_lags[:, at]
    insulin = by_lag[:, :TAIL_IN].sum(axis=1) + past.basal_mg_dl[_BETWEEN] @ responses.of_insulin[:_AHEAD, at]
    scheduled = past.scheduled_mg_dl[_BETWEEN] @ responses.of_schedule[:_AHEAD, at]
    rest = state @ responses.of_state[:, at] + by_lag[:, TAIL_IN:].sum(axis=1) + responses.of_rest[at]
    change = jnp.clip(1 + usual[SENSITIVITY], *SENSITIVITY_RANGE) - 1
    forecasts = rest + insulin + change * (insulin + scheduled) + (trend + habit)[:, _HORIZON]
    read = _read_quarters(past)
    known = read[_AHEAD // 3 :] * (np.arange(len(forecasts)) >= read.argmax())
    return (known * (past.glucose_mg_dl[_DUE] - forecasts)).sum() / (known.sum() + BENEFIT_FORECASTS)


def _read_quarters(day: Timeline) -> Array:
    """1 for each quarter hour with a reading. A 15-minute sensor reads in one step of any three."""
    return day.observed.reshape(-1, 3).max(axis=1)


def _falling(value: float, full_until: float, none_from: float) -> float:
    return min(max((none_from - value) / (none_from - full_until), 0.0), 1.0)
