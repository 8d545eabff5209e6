from functools import cache

import numpy as np

from controller_core.predictor import _holder
from controller_core.predictor.memory import HORIZONS_STEPS, _recollect, memory_of, padded

USUAL = np.array([140, 0, 0, 0, 0, 0, 0.0])


@cache
def fitted():
    """Errors whose mean follows the second input, and whose spread follows the third."""
    random = np.random.default_rng(0)
    inputs = USUAL + random.normal(size=(1500, 7))
    noise = random.normal(size=(1500, len(HORIZONS_STEPS)))
    errors = 15 * inputs[:, 1:2] + np.where(inputs[:, 2:3] > 0, 30, 6) * noise
    points = np.hstack((inputs, errors)).astype(np.float32)
    kernel, exponents = _holder.fit(points, 4 * np.arange(1500))
    return kernel, exponents, memory_of(padded(points), kernel, exponents)


def recollection(second=0, third=0):
    query = USUAL + np.array([0, second, third, 0, 0, 0, 0])
    envelopes, doubt = _recollect(fitted()[2], query)
    return float(envelopes.mean.mean()), float(doubt.mean())


def test_the_inputs_that_matter_get_the_largest_constants():
    kernel, exponents, _ = fitted()
    assert kernel[1:3].min() > 2 * np.delete(kernel[:7], [1, 2]).max()
    assert ((exponents > 0) & (exponents <= 1)).all()


def test_it_recalls_the_error_and_how_uncertain_it_was():
    assert recollection(second=1)[0] > 8 > -8 > recollection(second=-1)[0]
    assert recollection(third=1)[1] > 2 * recollection(third=-1)[1]


def test_far_from_its_data_it_changes_nothing():
    np.testing.assert_allclose(recollection(second=500), (0, 1), atol=1e-3)
