"""The whole forecast: the prior's outlook, corrected by the trend and by CHoKI, with a band."""

from typing import Any, NamedTuple, TypeVar

from controller_core import limits
from controller_core.numerics import Array, jnp
from controller_core.predictor._past import with_surplus
from controller_core.predictor.memory import TO_STEPS, Memory, _recollect, memory_of
from controller_core.predictor.outlook import Outlook, Responses, outlook_of, regressor_of, responses_of
from controller_core.predictor.prior import Prior, Situation, prior_of
from controller_core.predictor.timeline import Timeline
from controller_core.predictor.trend import features_of, trend_terms
from controller_core.records import Floats

# Errors grow with glucose, so the band is a multiple of the forecast plus this.
BAND_OFFSET_MG_DL = 50.0
_Glucose = TypeVar("_Glucose", Array, Floats)


class Predictor(NamedTuple):
    """A model as arrays of fixed shapes."""

    prior: Prior
    responses: Responses
    trend: Array
    memory: Memory
    band: Array  # (2, steps): the 10th and 90th percentiles of the error, over `band_scale`


class Prediction(NamedTuple):
    """For each step ahead, under scheduled basal. The middle four are learned errors of the prior."""

    outlook: Outlook
    regressor: Array
    trend: Array
    habit: Array  # the trend's part that goes by the clock alone
    recalled: Array  # midway between CHoKI's envelopes
    lower_envelope: Array
    spread_mg_dl: Array  # how far one forecast of 100 mg/dL in ten falls short
    doubt: Any = 1.0  # CHoKI's factor on the usual spread, which `spread_mg_dl` includes

    @property
    def correction(self) -> Array:
        return self.trend + self.habit + self.recalled

    @property
    def reading_mg_dl(self) -> Array:
        return self.outlook.glucose + self.outlook.sensor + self.correction


def predictor_of(
    offsets: Array, trend: Array, table: Array, kernel: Array, band: Array, exponents: Array | None = None
) -> Predictor:
    prior = prior_of(offsets)
    return Predictor(prior, responses_of(prior), trend, memory_of(table, kernel, exponents), band @ TO_STEPS)


def predict(
    predictor: Predictor, situation: Situation, ahead: Timeline, surplus_lags: Array | None = None
) -> Prediction:
    """`surplus_lags` hold the boluses that `situation` leaves out. CHoKI is not told of them."""
    responses, clock_steps = predictor.responses, ahead.clock_steps[0]
    regressor = regressor_of(responses, situation, clock_steps)
    envelopes, doubt = _recollect(predictor.memory, regressor)
    situation = with_surplus(situation, surplus_lags)
    terms = trend_terms(predictor.trend, features_of(situation, clock_steps))
    trend, habit, recalled, lower, doubt = (
        jnp.stack((*terms, envelopes.mean, envelopes.lower, doubt - 1)) @ TO_STEPS
    )
    spread_mg_dl = -(1 + doubt) * predictor.band[0] * (100 + BAND_OFFSET_MG_DL)
    outlook = outlook_of(responses, situation, ahead)
    return Prediction(outlook, regressor, trend, habit, recalled, lower, spread_mg_dl, 1 + doubt)


def band_scale(forecast_mg_dl: _Glucose) -> _Glucose:
    return forecast_mg_dl.clip(40.0) + BAND_OFFSET_MG_DL


def with_band(
    predictor: Predictor, reading_mg_dl: Array, forecast_mg_dl: Array, doubt: Array | float = 1.0
) -> Array:
    """Mean, low and high from the reading on. A linear model means nothing past what a sensor can show."""
    ahead = jnp.vstack((forecast_mg_dl, forecast_mg_dl + doubt * predictor.band * band_scale(forecast_mg_dl)))
    table = jnp.column_stack((jnp.full(3, reading_mg_dl), ahead))
    return table.clip(limits.SENSOR_LOW_MG_DL, limits.SENSOR_HIGH_MG_DL)
