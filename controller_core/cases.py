"""A decision's whole input as plain data, to attach to a report or to keep as a test."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from controller_core.decision import Case
from controller_core.errors import InvalidInput
from controller_core.models import model_from_json
from controller_core.records import (
    Boluses,
    History,
    Meals,
    Origins,
    Override,
    PastTherapy,
    PumpReport,
    Readings,
    TempBasals,
)
from controller_core.therapy import Therapy

FORMAT = 2
_TABLES: dict[str, Any] = {
    "readings": Readings,
    "meals": Meals,
    "boluses": Boluses,
    "deliveries": TempBasals,
    "commands": TempBasals,
}
_TABLES_SINCE_2: dict[str, Any] = {"meter_readings": Readings, "origins": Origins, "low_treatments": Meals}


def case_to_json(case: Case) -> dict[str, Any]:
    """In format 1 where that holds all of the case, so that every release reads it."""
    history = case.history
    since_2 = {
        **{name: getattr(history, name).rows() for name in _TABLES_SINCE_2},
        "pump_reports": [asdict(report) for report in history.pump_reports],
        "model_since_s": history.model_since_s,
    }
    therapies = (case.therapy, *(past.therapy for past in history.past_therapies))
    is_new = any(part not in ([], None) for part in since_2.values()) or any(
        one.target_schedule for one in therapies
    )
    is_new = is_new or any(override.kind == "insulin" for override in history.overrides)
    return {
        **({"format": 2, **since_2} if is_new else {"format": 1}),
        "now_s": case.now_s,
        "therapy": case.therapy.to_json(),
        "model": case.model and case.model.to_json(),
        **{name: getattr(history, name).rows() for name in _TABLES},
        "overrides": [_override_json(override) for override in history.overrides],
        "past_therapies": [[past.until_s, past.therapy.to_json()] for past in history.past_therapies],
    }


def _override_json(override: Override) -> dict[str, Any]:
    return {name: x for name, x in asdict(override).items() if name != "insulin_percent" or x is not None}


def case_from_json(data: Mapping[str, Any]) -> Case:
    try:
        if data["format"] not in (1, 2):
            raise InvalidInput(
                "format", f"this release reads cases up to format {FORMAT}; upgrade choki-loop"
            )
        kinds = _TABLES if data["format"] == 1 else _TABLES | _TABLES_SINCE_2
        tables = {name: kind.from_rows(data[name]) for name, kind in kinds.items()}
        if any(len(table) != len(data[name]) for name, table in tables.items()):
            raise ValueError("a table has rows of the wrong length")
        overrides = tuple(Override(**override) for override in data["overrides"])
        past = tuple(PastTherapy(until_s, Therapy.from_json(old)) for until_s, old in data["past_therapies"])
        model = None if data["model"] is None else model_from_json(data["model"])
        history = History(**tables, overrides=overrides, past_therapies=past)
        if data["format"] == 2:
            reports, since_s = tuple(PumpReport(**one) for one in data["pump_reports"]), data["model_since_s"]
            history = replace(history, pump_reports=reports, model_since_s=since_s and float(since_s))
        return Case(history, Therapy.from_json(data["therapy"]), model, float(data["now_s"]))
    except InvalidInput:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InvalidInput("case", f"is not as `case_to_json` wrote it ({error!r})") from None
