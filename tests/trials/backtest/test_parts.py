"""The backtest's parts that need no controller."""

import numpy as np
import pytest

from controller_core.records import Boluses, History, Meals, Override, PastTherapy, Readings, TempBasals
from device_adapters.exports import estimate_therapy
from trials.backtest import clarke
from trials.backtest.arx import LAGS, Arx, regressors
from trials.backtest.period import known_at, moments, recorded_span_s, therapy_at

DAY_S = 86400
THERAPY = estimate_therapy(History())[0]


def steady(time_s):
    return Readings(np.asarray(time_s, dtype=float), 100 + np.asarray(time_s) / 300)


@pytest.mark.parametrize(
    ("actual", "forecast", "zone"),
    [
        *((100, 120, "A"), (100, 80, "A"), (40, 65, "A"), (100, 121, "B"), (200, 100, "B"), (300, 200, "B")),
        *((100, 215, "C"), (170, 50, "C"), (50, 100, "D"), (300, 150, "D"), (60, 200, "E"), (250, 60, "E")),
    ],
)
def test_clarke_zones(actual, forecast, zone):
    assert clarke.ZONES[clarke.zones(np.array(actual), np.array(forecast))] == zone


@pytest.mark.parametrize("step_s", [60, 300, 900])
def test_a_moment_has_an_hour_behind_it_and_its_reading_ahead(step_s):
    time_s = np.arange(0, 30_000, step_s)
    now_s, followed = moments(steady(time_s[(time_s <= 9000) | (time_s >= 18_000)]), np.array([1800.0]))
    assert now_s[0] == 3600
    assert not ((now_s > 7350) & (now_s < 21_600)).any()
    assert followed[:, 0] == pytest.approx(106 + now_s / 300, abs=0.5)


def test_what_is_known_holds_nothing_later():
    later = PastTherapy(601, estimate_therapy(History(), "Europe/Rome")[0])
    history = History(
        steady([0, 600, 601]),
        Meals.from_rows([(600, 10), (601, 20)]),
        Boluses.from_rows([(600, 1), (601, 2)]),
        TempBasals.from_rows([(-600, 1, 15), (300, 2, 30), (601, 3, 30)]),
        overrides=(Override("exercise", 601, 900),),
        past_therapies=(later,),
    )
    known = known_at(history, 0, 600)
    assert known.readings.time_s.tolist() == [0, 600]
    assert (known.meals.rows(), known.boluses.rows()) == ([(600, 10)], [(600, 1)])
    assert known.deliveries.rows() == [(-600, 1, 15), (300, 2, 5)]
    assert (known.overrides, known.past_therapies) == ((), ())
    assert [therapy_at(history, THERAPY, now_s) for now_s in (600, 601)] == [later.therapy, THERAPY]


@pytest.mark.parametrize(("days", "span"), [((10, 25), (10, 25)), ((0.5, 29.5), (0, 30)), ((3, 5), (0, 30))])
def test_the_span_is_where_insulin_was_recorded(days, span):
    history = History(steady([0, 30 * DAY_S]), boluses=Boluses.from_rows((day * DAY_S, 1) for day in days))
    assert recorded_span_s(history, history.readings) == (span[0] * DAY_S, span[1] * DAY_S)


def test_regressors_are_the_last_hour():
    history = History(
        steady(range(0, 9000, 300)),
        Meals.from_rows([(3000, 40), (3601, 99)]),
        Boluses.from_rows([(3600, 2), (3601, 9)]),
        TempBasals.from_rows([(0, 1.2, 55), (3300, 0, 60)]),
    )
    glucose, insulin_u, carbs_g = regressors(history, THERAPY, np.array([3600.0])).reshape(3, LAGS)
    assert glucose.tolist() == list(range(112, 100, -1))
    assert insulin_u == pytest.approx([2] + [0.1] * 11)
    assert carbs_g.tolist() == [0, 0, 40] + [0] * 9


def test_arx_finds_a_linear_law_although_a_column_is_empty():
    rows = np.random.default_rng(100).normal(size=(200, 4)) * [1, 1, 1, 0]
    followed = rows @ np.array([[2, 0], [-3, 1], [0, 5], [7, 7]]) + [100, 120]
    assert Arx.fit(rows[:150], followed[:150]).predict(rows[150:]) == pytest.approx(followed[150:], abs=1e-3)
