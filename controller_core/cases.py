"""A decision's whole input as plain data, to attach to a report or to keep as a test."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from controller_core.decision import Case
from controller_core.errors import InvalidInput
from controller_core.models import model_from_json
from controller_core.records import Boluses, History, Meals, Override, PastTherapy, Readings, TempBasals
from controller_core.therapy import Therapy

FORMAT = 1
_TABLES: dict[str, Any] = {
    "readings": Readings,
    "meals": Meals,
    "boluses": Boluses,
    "deliveries": TempBasals,
    "commands": TempBasals,
}


def case_to_json(case: Case) -> dict[str, Any]:
    history = case.history
    return {
        "format": FORMAT,
        "now_s": case.now_s,
        "therapy": case.therapy.to_json(),
        "model": case.model and case.model.to_json(),
        **{name: getattr(history, name).rows() for name in _TABLES},
        "overrides": [asdict(override) for override in history.overrides],
        "past_therapies": [[past.until_s, past.therapy.to_json()] for past in history.past_therapies],
    }


def case_from_json(data: Mapping[str, Any]) -> Case:
    try:
        if data["format"] != FORMAT:
            raise InvalidInput("format", f"this release reads cases of format {FORMAT} only")
        tables = {name: kind.from_rows(data[name]) for name, kind in _TABLES.items()}
        if any(len(table) != len(data[name]) for name, table in tables.items()):
            raise ValueError("a table has rows of the wrong length")
        overrides = tuple(Override(**override) for override in data["overrides"])
        past = tuple(PastTherapy(until_s, Therapy.from_json(old)) for until_s, old in data["past_therapies"])
        model = None if data["model"] is None else model_from_json(data["model"])
        history = History(**tables, overrides=overrides, past_therapies=past)
        return Case(history, Therapy.from_json(data["therapy"]), model, float(data["now_s"]))
    except InvalidInput:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InvalidInput("case", f"is not as `case_to_json` wrote it ({error!r})") from None
