"""When an alert opens, is sent and closes. Nothing here reads a clock or a database."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from controller_core.decision import Reason
from service._notify.kinds import kind_of, level_of

# Glucose near a limit crosses it back and forth, so its alert closes only after this long without a cause.
SETTLE_S = 15 * 60.0
# An alert that comes back within the first of these must stay away for the second before it closes again.
RECURS_WITHIN_S = 60 * 60.0
RECURRING_SETTLE_S = 30 * 60.0
# A low is checked again after 15 minutes. Whoever has not answered in two hours is tried each hour.
REMIND_S = 15 * 60.0
REMIND_OFTEN_FOR_S = 2 * 3600.0
REMIND_LATER_S = 3600.0

DEFAULT_SNOOZE_MIN = 30.0
MAX_SNOOZE_MIN = 24 * 60.0

Occasion = Literal["opened", "worse", "reminder", "cleared"]


class Episode(NamedTuple):
    """One alert from its opening to its closing: a row of the table `alerts`."""

    number: int
    code: str
    opened_s: float
    message: str
    level: int
    recurs: bool
    told_s: float | None = None
    quiet_s: float | None = None
    acknowledged_s: float | None = None
    acknowledged_by: str | None = None
    snoozed_until_s: float | None = None
    closed_s: float | None = None

    def snoozed(self, now_s: float) -> bool:
        """A snooze that is longer than any allowed was set by a clock that has since gone back."""
        return self.snoozed_until_s is not None and 0 < self.snoozed_until_s - now_s <= 60 * MAX_SNOOZE_MIN


class Moment(NamedTuple):
    """The alerts whose cause holds now. `glucose_mg_dl` is None without a recent reading."""

    now_s: float
    alerts: Sequence[Reason]
    glucose_mg_dl: float | None


class Step(NamedTuple):
    """An episode that has changed, and the message that is due for it."""

    episode: Episode
    occasion: Occasion | None = None


def advance(known: Sequence[Episode], moment: Moment, audience: bool = True) -> list[Step]:
    """`known` holds the open episodes, those that closed lately, and the one with the highest number.

    Without an `audience` nothing counts as sent, so a first receiver hears of what is already open.
    """
    now_s, causes = moment.now_s, {alert.code: alert for alert in moment.alerts}
    episodes = {episode.code: episode for episode in known if episode.closed_s is None}
    before, number = set(episodes.values()), max((episode.number for episode in known), default=0)
    for code in [code for code in causes if code not in episodes]:
        ends_s = [old.closed_s for old in known if old.code == code and old.level and old.closed_s]
        recurs, number = any(0 <= now_s - end_s < RECURS_WITHIN_S for end_s in ends_s), number + 1
        episodes[code] = Episode(number, code, now_s, causes[code].message, level_of(causes[code]), recurs)

    steps = []
    for code, episode in episodes.items():
        covers = kind_of(code).covered_by
        if code in causes:
            speaks = audience and not any(other in episodes for other in covers)
            steps.append(_while_it_holds(episode, causes[code], now_s, speaks))
        elif any(other in causes for other in covers):  # it has turned into something worse: no good news
            steps.append(Step(episode._replace(closed_s=now_s)))
        else:
            steps.append(_once_it_is_gone(episode, moment))
    return [step for step in steps if step.episode not in before]


def _while_it_holds(episode: Episode, alert: Reason, now_s: float, speaks: bool) -> Step:
    kind, level = kind_of(alert.code), level_of(alert)
    worse, episode = level > episode.level, episode._replace(quiet_s=None)
    if worse:
        episode = episode._replace(level=level, message=alert.message, snoozed_until_s=None)
    if not (speaks and level) or episode.snoozed(now_s):
        return Step(episode)
    told = episode._replace(told_s=now_s, snoozed_until_s=None)
    age_s = abs(now_s - episode.opened_s)  # here and below, a clock that goes back must not silence it
    if episode.told_s is None:
        return Step(told, "opened") if age_s >= kind.wait_s else Step(episode)
    if worse:
        return Step(told, "worse")
    every_s = REMIND_S if age_s <= REMIND_OFTEN_FOR_S else REMIND_LATER_S
    snooze_is_over = episode.snoozed_until_s is not None
    if kind.urgent and (snooze_is_over or abs(now_s - episode.told_s) >= every_s):
        return Step(told, "reminder")
    return Step(episode)


def _once_it_is_gone(episode: Episode, moment: Moment) -> Step:
    now_s, _, mg_dl = moment
    clear = kind_of(episode.code).clear_mg_dl
    sure = clear is None or (mg_dl is not None and clear[0] <= mg_dl <= clear[1])
    settle_s = RECURRING_SETTLE_S if episode.recurs else 0.0 if sure else SETTLE_S
    quiet_s = now_s if episode.quiet_s is None else min(episode.quiet_s, now_s)
    if now_s - quiet_s < settle_s:
        return Step(episode._replace(quiet_s=quiet_s))
    closed = episode._replace(quiet_s=quiet_s, closed_s=now_s)
    return Step(closed, None if episode.told_s is None else "cleared")
