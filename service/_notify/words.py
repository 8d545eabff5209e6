"""The text of messages. A title holds only our own words, because Apprise does not escape titles."""

import re
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from controller_core import limits
from service._notify.episodes import Episode, Moment, Occasion
from service._notify.kinds import kind_of

_PREFIX = {"opened": "", "worse": "Worse: ", "reminder": "Still: ", "cleared": "Over: "}
_GLUCOSE = re.compile(r"(\d+(?:\.\d+)?) mg/dL")
# Chat services read these as a call to other people, even in plain text.
_MENTION = re.compile(r"(@(?=everyone|here|all|channel|room)|<(?=[@!#]))", re.IGNORECASE)


class Text(NamedTuple):
    title: str
    body: str


def message(patient: str, timezone: str, episode: Episode, occasion: Occasion, moment: Moment) -> Text:
    """It describes `moment`, and says when that was."""
    kind, now_s = kind_of(episode.code), moment.now_s
    cause = next((alert for alert in moment.alerts if alert.code == episode.code), None)
    since = _clock(episode.opened_s, timezone)
    if cause is not None:
        lines = [cause.message, kind.what_to_do]
        lines += [f"This began {since}."] if now_s - episode.opened_s >= 60 else []
    else:
        ended = _clock(episode.quiet_s or episode.closed_s or now_s, timezone)
        end = f"ended {ended}" if occasion == "cleared" else "has eased for now"  # the latter, if it is late
        lines = [f"The alert “{kind.title}” began {since} and {end}."]
        if moment.glucose_mg_dl:
            lines.append(f"Glucose is {moment.glucose_mg_dl:.0f} mg/dL.")
        elif kind.clear_mg_dl:
            lines.append("There is no recent reading to confirm that, so check with a meter.")
        if others := [kind_of(alert.code).title for alert in moment.alerts]:
            lines.append(f"Open now: {'; '.join(others)}.")
    urgent = "URGENT. " if kind.urgent and occasion != "cleared" else ""
    body = "\n".join([f"For {patient}, {_clock(now_s, timezone)}:", *map(_in_both_units, lines)])
    return Text(f"{urgent}{_PREFIX[occasion]}{kind.title}", _inert(body))


def trial(patient: str) -> Text:
    return Text("Test message", _inert(f"For {patient}: this is a test. Alerts will arrive here."))


def outage(patient: str) -> Text:
    kind = kind_of("storage")
    cause = "The service cannot use its database, so it can warn of nothing, not even a low."
    return Text(f"URGENT. {kind.title}", _inert(f"For {patient}:\n{cause}\n{kind.what_to_do}"))


def outage_over(patient: str) -> Text:
    return Text(f"Over: {kind_of('storage').title}", _inert(f"For {patient}:\nThe database works again."))


def _clock(time_s: float, timezone: str) -> str:
    return datetime.fromtimestamp(time_s, ZoneInfo(timezone)).strftime("at %H:%M on %d %b")


def _in_both_units(line: str) -> str:
    return _GLUCOSE.sub(lambda at: f"{at[0]} ({float(at[1]) / limits.MG_DL_PER_MMOL_L:.1f} mmol/L)", line)


def _inert(text: str) -> str:
    return _MENTION.sub("\\1\u200b", text)
