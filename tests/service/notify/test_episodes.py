"""When a message is due, and what it says."""

import re
from pathlib import Path

import pytest

from controller_core.decision import Reason
from service._notify import words
from service._notify.episodes import Episode, Moment, advance
from service._notify.kinds import KINDS
from service._notify.receivers import checked
from tests.support.situations import alerts, series

ROOT = Path(__file__).parents[3]
FALLING = Reason("predicted_low", "", {"very_low_in_min": 20})


def low(mg_dl):
    return Reason("low", "", {"glucose_mg_dl": mg_dl})


def said(*looks):
    """Each look is five minutes after the last, and holds the glucose and then the causes."""
    known, messages = {}, []
    for index, (mg_dl, *causes) in enumerate(looks):
        for episode, occasion in advance(list(known.values()), Moment(300.0 * (index + 1), causes, mg_dl)):
            known[episode.number] = episode
            messages += [(5 * index, episode.code, occasion)] if occasion else []
    return messages


def test_glucose_that_hovers_at_the_limit_is_one_alert():
    looks = [(69, low(69)), (71,), (69, low(69)), (72,), (74,), (75,), (76,)]
    assert said(*looks) == [(0, "low", "opened"), (30, "low", "cleared")]


def test_an_alert_that_came_back_must_stay_away_for_half_an_hour():
    looks = [(69, low(69)), (90,), (69, low(69)), *[(90,)] * 7]
    assert [minute for minute, *_ in said(*looks)] == [0, 5, 10, 45]


def test_a_low_is_worse_under_54_and_at_the_floor_of_the_sensor():
    worse = [said((before, low(before)), (after, low(after)))[1:] for before, after in ((60, 53), (50, 40))]
    assert worse == [[(5, "low", "worse")]] * 2
    assert len(said((69, low(69)), (54, low(54)))) == 1


def test_only_an_urgent_alert_is_repeated_and_after_two_hours_less_often():
    def minutes(code):
        return [minute for minute, *_ in said(*[(120, Reason(code, ""))] * 50)]

    assert minutes("pump_blocked") == [*range(0, 121, 15), 180, 240]
    assert minutes("low_battery") == [0]


def test_a_warning_that_comes_true_is_not_called_over():
    assert said((85, FALLING), (68, low(68))) == [(0, "predicted_low", "opened"), (5, "low", "opened")]


@pytest.mark.parametrize(
    ("readings", "sent"),
    [
        (series(124, 114, 104, 94), True),
        (series(125, 115, 105, 95), False),
        (series(85, 85, 85, 80, 72), False),
        (series(130, 120, 110, 100, end=-25), True),  # and then the sensor went silent
    ],
)
def test_a_predicted_low_is_sent_once_the_trend_reaches_54_in_twenty_minutes(readings, sent):
    alert = alerts(readings)[0]
    assert alert.code == "predicted_low" and bool(said((100, alert))) == sent


def test_a_silent_sensor_is_one_message_though_it_stops_the_controller():
    looks = [(None, Reason("stale_sensor", ""), Reason("fallback", ""))] * 6
    assert said(*looks, (120,)) == [(0, "stale_sensor", "opened"), (30, "stale_sensor", "cleared")]


def test_an_end_that_no_reading_confirms_says_so():
    episode = Episode(1, "lasting_high", 1e9, "", 1, False, closed_s=1e9 + 600)
    unseen, seen = (
        words.message("Al", "UTC", episode, "cleared", Moment(1e9, [], mg_dl)) for mg_dl in (None, 180)
    )
    assert "check with a meter" in unseen.body and "180 mg/dL (10.0 mmol/L)" in seen.body


def test_the_manual_lists_every_alert_and_says_which_are_urgent():
    rows = re.findall(r"^\| (\*\*)?`(\w+)`", (ROOT / "docs/alerts.md").read_text(), re.MULTILINE)
    assert {code: bool(bold) for bold, code in rows} == {code: kind.urgent for code, kind in KINDS.items()}


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("ntfys://ntfy.example.org/secret", "ntfys://ntfy.example.org/****"),
        ("ntfy://secret", "ntfys://****"),
        ("pover://secret@secret", "pover://****"),
        ("tgram://123456789:secret/12345", "tgram://****"),
        ("mailtos://me:secret@example.org", "mailtos://example.org:587/****"),
    ],
)
def test_an_address_is_shown_by_its_service_and_host_alone(url, shown):
    assert checked("url", url) == shown
