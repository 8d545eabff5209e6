"""The text of a frame: a tag, a verb and `key=value` fields, in whole milliunits and milliseconds."""

import re
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

VERSION = 1
TAGS = 2**32
NAME = r"[A-Za-z0-9_.:-]{1,40}"
# However it is asked, a pump that hears nothing more is back on its schedule after this long.
LONGEST_RATE_MS = 30 * 60_000
MU_PER_U = 1000


def _decimal(value: Any) -> Any:
    if isinstance(value, str) and not re.fullmatch(r"-?[0-9]{1,15}", value):
        raise ValueError("must be a whole decimal number")
    return value


Whole = Annotated[int, BeforeValidator(_decimal)]
Count = Annotated[Whole, Field(ge=0)]
Name = Annotated[str, Field(pattern=f"^{NAME}$")]


class Message(BaseModel):
    """The verb is the class's name in capitals. Unknown keys are ignored, so later versions can add some."""

    model_config = ConfigDict(frozen=True, extra="ignore")


class Status(Message):
    """Asks for a `State`."""


class Sync(Message):
    """Tells the pump what to add to its clock to date its log."""

    pump: Name
    offset_ms: Whole


class Set(Message):
    """Asks for a temporary rate. Both times are on the pump's clock, so a late copy cannot prolong it."""

    pump: Name
    sequence: Count
    rate_mu_per_h: Count
    start_by_ms: Count
    until_ms: Count
    command: Name | None = None


class Log(Message):
    """Asks for an `Entry`."""

    pump: Name
    index: Count


class State(Message):
    version: Count
    pump: Name
    clock_ms: Count
    offset_ms: Whole | None = None
    sequence: Count
    log_first: Count
    log_next: Count
    running: Literal["schedule", "temporary", "stopped", "blocked"]
    rate_mu_per_h: Count
    until_ms: Count | None = None
    command: Name | None = None
    scheduled_mu_per_h: Count
    max_mu_per_h: Count
    step_mu_per_h: Annotated[Whole, Field(ge=1)]
    reservoir_mu: Count


class Entry(Message):
    """`amount` is mU for a bolus, and otherwise mU/h."""

    index: Count
    utc_ms: Annotated[Whole, Field(ge=0, lt=10**13)]
    event: Literal["temporary", "stopped", "schedule", "bolus"]
    amount: Count
    duration_ms: Count
    command: Name | None = None


class Done(Message):
    """The request has been carried out, now or before."""


class Refused(Message):
    """The request changed nothing."""

    why: Name


_VERBS = {kind.__name__.upper(): kind for kind in (Status, Sync, Set, Log, State, Entry, Done, Refused)}
REPLIES = (State, Entry, Done, Refused)


def to_text(tag: int, message: Message) -> str:
    fields = (f"{key}={value}" for key, value in message.model_dump(exclude_none=True).items())
    return " ".join((str(tag), type(message).__name__.upper(), *fields))


def from_text(text: str) -> tuple[int, Message | None] | None:
    """The tag and the message, which is None if it is not understood. None alone if there is no tag."""
    tag, _, rest = text.partition(" ")
    verb, *fields = rest.split(" ")
    if not re.fullmatch(r"[0-9]{1,10}", tag) or int(tag) >= TAGS:
        return None
    values = {key: value for key, equals, value in (field.partition("=") for field in fields) if equals}
    if verb not in _VERBS or len(values) < len(fields):
        return int(tag), None
    try:
        return int(tag), _VERBS[verb].model_validate(values)
    except ValidationError:
        return int(tag), None
