"""Deciding, learning and forecasting for a person, from what was known at one moment."""

import math
from dataclasses import replace
from datetime import datetime
from numbers import Real

import pandas as pd

from choki._library.person import Person, _checked
from choki._library.tables import to_frame
from controller_core import decide as core
from controller_core._need import in_real_units
from controller_core._presenting import for_controller
from controller_core.decision import Case, Decision, Learned, Model, Proposal, SolveStatus
from controller_core.errors import InvalidInput

Time = datetime | str | float
# The year 2286. Epoch milliseconds of any date since 1971 are past it.
_LATEST_S = 1e10


def decide(person: Person, model: Model | None = None, *, at: Time) -> Decision:
    """The basal command at a moment, after the safety gate. Records later than `at` are not seen.

    `at` has no default, because the gate must know how old the newest reading is. It is a datetime or an
    ISO 8601 text with a zone, or epoch seconds.
    """
    return core.decide(*_case(person, model, at))


def learn(person: Person, model: Model | None = None, *, at: Time | None = None) -> Learned:
    """Learns from the four weeks up to `at`, by default the last reading.

    `model` is the one in use. The result's `model` is the new one if that is accepted, and otherwise this.
    """
    return core.learn(*_case(person, model, _checked(person).last_reading_time if at is None else at))


def forecast(person: Person, model: Model | None = None, *, at: Time | None = None) -> pd.DataFrame:
    """Five hours of glucose under scheduled basal, with an 80% band, in rows by local time.

    It starts from the newest reading up to `at`, by default the last of all, and sees no later record.
    """
    at = _checked(person).last_reading_time if at is None else at
    case = _case(replace(person, therapy=replace(person.therapy, controller="adaptive")), model, at)
    from controller_core import adaptive

    found = adaptive.forecast(for_controller(case))
    if found is None:
        raise InvalidInput("at", f"there is no reading in the hour before {at} to forecast from")
    found = in_real_units(Proposal(SolveStatus.SOLVED, forecast=found), case).forecast or found
    return to_frame(found).tz_convert(person.therapy.timezone)


def _case(person: Person, model: Model | None, at: Time) -> Case:
    history, controller, now_s = _checked(person).history, person.therapy.controller, _epoch_s(at)
    if model is not None and getattr(model, "controller", None) != controller:  # it would be ignored
        problem = f"is a {type(model).__name__}, and no model for {controller}; give choki.learn(...).model"
        raise InvalidInput("model", problem)
    from trials.backtest.period import known_at, therapy_at

    others = ("commands", "meter_readings", "origins", "low_treatments")
    known = replace(
        known_at(history, -math.inf, now_s),
        **{name: getattr(history, name).between(-math.inf, now_s) for name in others},
        pump_reports=tuple(report for report in history.pump_reports if report.time_s <= now_s),
        model_since_s=history.model_since_s,
    )
    therapy = replace(therapy_at(history, person.therapy, now_s), controller=controller)
    return Case(known, therapy, model, now_s)


def _epoch_s(at: Time) -> float:
    if isinstance(at, str):
        try:
            at = datetime.fromisoformat(at)
        except ValueError:
            raise InvalidInput("at", f"{at!r:.60} is not a time such as 2026-01-05T08:00+01:00") from None
    if isinstance(at, datetime):
        if at.tzinfo is None:
            raise InvalidInput("at", f"{at} has no time zone; give it a tzinfo, or an offset such as +01:00")
        return at.timestamp()
    if isinstance(at, bool) or not isinstance(at, Real) or not 0 <= at < _LATEST_S:
        raise InvalidInput("at", f"{at!r:.60} is neither a datetime with a zone nor epoch seconds")
    return float(at)
