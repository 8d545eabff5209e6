"""The controllers by name. Each is imported on first use, because JAX is slow to load."""

from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import Protocol, cast

from controller_core.decision import Case, Learned, Proposal

MODULES = {
    "adaptive": "controller_core.adaptive",
    "paper": "controller_core.paper.controller",
    "constant": "controller_core.constant",
}


class Controller(Protocol):
    """The functions of a controller's module. A case's model may be another controller's; it is ignored."""

    def propose_many(self, cases: Sequence[Case]) -> list[Proposal]: ...

    def learn(self, case: Case) -> Learned: ...

    def warm_up(self) -> None: ...


@cache
def controller_named(name: str) -> Controller:
    return cast(Controller, import_module(MODULES[name]))
