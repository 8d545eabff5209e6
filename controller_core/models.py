"""Models from plain data. A model's JSON names its `controller` and its `format` version."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from controller_core.decision import Model
from controller_core.errors import InvalidInput

MODULES = {"adaptive": "controller_core.predictor.model", "paper": "controller_core.paper.model"}


def model_from_json(data: Any) -> Model:
    """The inverse of `Model.to_json`. Raises `InvalidInput` for anything damaged or unknown."""
    name = data.get("controller") if isinstance(data, Mapping) else None
    if not isinstance(name, str) or name not in MODULES:
        raise InvalidInput("controller", f"a model is a JSON object for {' or '.join(MODULES)}; this is not")
    model: Model = import_module(MODULES[name]).from_json(data)
    return model
