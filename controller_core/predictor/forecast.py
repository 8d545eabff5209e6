"""The whole forecast: the prior's outlook, corrected by CHoKI, with a band."""

from typing import NamedTuple

import numpy as np

from controller_core.numerics import Array
from controller_core.predictor.memory import TO_STEPS, Memory, memory_of, recall
from controller_core.predictor.outlook import Outlook, Responses, outlook_of, regressor_of, responses_of
from controller_core.predictor.prior import Prior, prior_of
from controller_core.predictor.timeline import Timeline
from controller_core.records import Floats

# Errors grow with glucose, so the band is a multiple of the forecast plus this.
BAND_OFFSET_MG_DL = 50.0


class Predictor(NamedTuple):
    """A model as arrays of fixed shapes."""

    prior: Prior
    responses: Responses
    memory: Memory
    band: Array  # (2, steps): the 10th and 90th percentiles of the error, over `band_scale`


class Prediction(NamedTuple):
    """Under scheduled basal."""

    outlook: Outlook
    regressor: Array
    correction: Array
    lower_envelope: Array
    spread_mg_dl: Array  # how far one forecast of 100 mg/dL in ten falls short

    @property
    def reading_mg_dl(self) -> Array:
        return self.outlook.glucose + self.outlook.sensor + self.correction


def predictor_of(offsets: Array, inputs: Array, errors_mg_dl: Array, used: Array, band: Array) -> Predictor:
    prior = prior_of(offsets)
    return Predictor(prior, responses_of(prior), memory_of(inputs, errors_mg_dl, used), band @ TO_STEPS)


def predict(predictor: Predictor, state: Array, lags: Array, ahead: Timeline) -> Prediction:
    insulin_mg_dl = ahead.basal_mg_dl + ahead.bolus_mg_dl
    outlook = outlook_of(
        predictor.responses, state, lags, insulin_mg_dl, ahead.carbs_mg_dl, ahead.scheduled_mg_dl
    )
    regressor = regressor_of(outlook, state, ahead.clock_steps[0])
    envelopes = recall(predictor.memory, regressor)
    spread_mg_dl = -predictor.band[0] * (100 + BAND_OFFSET_MG_DL)
    return Prediction(outlook, regressor, envelopes.mean @ TO_STEPS, envelopes.lower @ TO_STEPS, spread_mg_dl)


def band_scale(forecast_mg_dl: Floats) -> Floats:
    return np.maximum(forecast_mg_dl, 40.0) + BAND_OFFSET_MG_DL
