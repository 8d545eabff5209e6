"""The same glucose must get the same answer from any sensor, however untidily its readings arrive."""

import math
import random

import pytest

from tests.support.situations import SECOND, verdict


def sampled(glucose_at, every, manner):
    draw = random.Random(every)
    minutes = [-every * count for count in range(110 // every)]
    if manner == "gaps":
        del minutes[5::5]
    readings = [(minute, round(glucose_at(minute))) for minute in minutes]
    if manner == "jitter":
        return [(minute + draw.randint(-14, 14) * SECOND, value) for minute, value in readings]
    if manner == "repeats":
        return readings * 2 + [(minute + 20 * SECOND, value) for minute, value in readings if every > 1]
    if manner == "codes":
        return readings + [(minute + every / 2, 5) for minute in minutes]
    return readings


COURSES = {
    "wandering": (lambda m: 180 + 15 * math.sin(m / 20), "proposed"),
    "a quick rise": (lambda m: max(300 + 4 * m, 100), "proposed"),
    "a quick fall from far up": (lambda m: 200 - 3 * m, "proposed"),
    "pinned": (lambda m: 401, "proposed"),
    "low and rising": (lambda m: 68 + m / 4, "low"),
    "70 in 17 minutes": (lambda m: 104 - 2 * m, "predicted_low"),
    "70 in 23 minutes": (lambda m: 116 - 2 * m, "proposed"),
    "flat for 50 minutes": (lambda m: 180 - min(m + 50, 0), "stuck_sensor"),
    "flat for 35 minutes": (lambda m: 180 - min(m + 35, 0), "proposed"),
    "a jump": (lambda m: 150 + m / 5 + 130 * (m > -2), "sensor_jump"),
    "a jump borne out": (lambda m: 150 + m / 5 + 130 * (m > -35), "proposed"),
    "a rebound": (lambda m: 330 if m < -47 else 220 + m, "sensor_rebound"),
}


@pytest.mark.parametrize("manner", ["clean", "jitter", "gaps", "repeats", "codes"])
@pytest.mark.parametrize("every", [1, 3, 5, 15])
def test_every_rule_holds_at_every_cadence(every, manner):
    verdicts = {name: verdict(sampled(course, every, manner)) for name, (course, _) in COURSES.items()}
    assert verdicts == {name: expected for name, (_, expected) in COURSES.items()}
