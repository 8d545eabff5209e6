"""Shared by the tests of trials."""

import numpy as np

from trials.scenarios.files import scenario_from_dict


def scenario(**keys):
    return scenario_from_dict(keys)


def assert_same_traces(found, expected):
    assert len(found) == len(expected) > 0
    for one, other in zip(found, expected, strict=True):
        for name, value in vars(other).items():
            if isinstance(value, np.ndarray):
                np.testing.assert_array_equal(getattr(one, name), value, f"{other.patient}: {name}")
            elif name != "model":
                assert getattr(one, name) == value
