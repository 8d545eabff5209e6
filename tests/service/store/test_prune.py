import pytest

from choki.app import run
from controller_core.decision import LEARNING_WINDOW_S
from controller_core.errors import InvalidInput
from service.cycle.nightly import Nightly
from service.replay import replay
from service.settings import read_settings
from service.store import _prune
from service.store._prune import PRUNED, prune_decisions
from service.times import EARLIEST_S, LATEST_S
from tests.support.service import START_S, THERAPY, at, close_the_loop, fetch, in_process

DAY_MIN = 1440
END_MIN = 33 * DAY_MIN
END_S = START_S + 60 * END_MIN
# Every hour around the edge of 30 days. No pump confirms, so each raise counts as insulin on board.
MINUTES = [*range(60, 5 * DAY_MIN, 60)[20:80], 20 * DAY_MIN, END_MIN]


def live(api, patient="default", minutes=MINUTES):
    api.params = {"patient": patient}
    api.put("/therapy", json=THERAPY, headers=at(0))
    for minute in minutes:
        close_the_loop(api, minute)
    return api.app.state.service


def replayed(store, patient="default"):
    return list(replay(store, patient, EARLIEST_S, LATEST_S))


def minutes_kept(store, patient="default"):
    return [(one.stored.time_s - START_S) / 60 for one in replayed(store, patient)]


def test_pruning_loses_nothing_that_dosing_learning_export_or_replay_needs(
    tmp_path, database, propose, monkeypatch, capsys
):
    propose(3.0)
    monkeypatch.setattr(_prune, "ROWS_AT_ONCE", 7)
    with in_process(tmp_path, database=database) as api:
        live(api, "other", [60, END_MIN])
        store = live(api).store

        def needed():
            assert run(["export", "--database", database]) == 0
            to_learn_from = store.history("default", END_S - LEARNING_WINDOW_S, END_S)[0].commands.rows()
            return capsys.readouterr().out, to_learn_from, fetch(api, "/basal", END_MIN)

        before = needed()
        kept = [minute for minute in MINUTES if minute >= 3 * DAY_MIN - 26 * 60]
        assert prune_decisions(store, "default", 30, END_S) == 1 + len(MINUTES) - len(kept)
        assert prune_decisions(store, "default", 30, END_S) == 0
        assert needed() == before
        assert minutes_kept(store) == kept
        assert minutes_kept(store, "other") == [0, 60, END_MIN]

        again = replayed(store)
        assert [bool(one.other_release) for one in again] == [minute < 3 * DAY_MIN for minute in kept]
        assert not any(one.differences for one in again if not one.other_release)
        assert "insulin_on_board_u" in again[0].differences  # which is why those are marked
        assert again[0].other_release.count(PRUNED) == 1
        assert run(["replay", "--database", database]) == 0


def test_a_clock_far_ahead_prunes_no_recent_decision(tmp_path):
    with in_process(tmp_path) as api:
        store = live(api, minutes=[10, 15]).store
        assert prune_decisions(store, "default", 30, END_S + 1e9) == 0
        assert minutes_kept(store) == [0, 10, 15]


@pytest.mark.parametrize(("days", "left"), [(None, [0, 60, END_MIN]), (30, [END_MIN])])
def test_the_night_prunes_only_if_asked(tmp_path, days, left):
    with in_process(tmp_path, **({"keep_decisions_days": days} if days else {})) as api:
        service = live(api, minutes=[60, END_MIN])
        assert Nightly(service.loop, service.learner).run_due(END_S) == 1
        assert minutes_kept(service.store) == left


@pytest.mark.parametrize("days", ["29", "0", "-1", "a month", "1e400"])
def test_too_few_days_to_learn_from_are_refused(monkeypatch, days):
    assert LEARNING_WINDOW_S < 30 * 86400
    monkeypatch.setenv("CHOKI_KEEP_DECISIONS_DAYS", days)
    with pytest.raises(InvalidInput, match="CHOKI_KEEP_DECISIONS_DAYS"):
        read_settings()
