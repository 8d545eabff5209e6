"""An open artificial-pancreas controller, as a library. docs/library.md is the guide.

`read` a person's data; `learn`, `forecast` and `decide` for them; `relive` their days under a controller; run
a virtual `trial`. `outcomes`, `summary` and `to_frame` give figures and pandas tables, and `choki.gym` has
the Gymnasium environments. This package is also the command line, where the parts are wired together.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from choki._library.deciding import decide as decide
    from choki._library.deciding import forecast as forecast
    from choki._library.deciding import learn as learn
    from choki._library.person import Person as Person
    from choki._library.person import read as read
    from choki._library.running import relive as relive
    from choki._library.running import trial as trial
    from choki._library.tables import outcomes as outcomes
    from choki._library.tables import summary as summary
    from choki._library.tables import to_frame as to_frame
    from controller_core.decision import Case as Case
    from controller_core.errors import InvalidInput as InvalidInput
    from controller_core.models import model_from_json as model_from_json

    __version__: str
else:
    # Each name is loaded on first use, so that neither `import choki` nor a command waits for the rest.
    _HOMES = {
        **dict.fromkeys(("decide", "forecast", "learn"), "choki._library.deciding"),
        **dict.fromkeys(("Person", "read"), "choki._library.person"),
        **dict.fromkeys(("relive", "trial"), "choki._library.running"),
        **dict.fromkeys(("outcomes", "summary", "to_frame"), "choki._library.tables"),
        "Case": "controller_core.decision",
        "InvalidInput": "controller_core.errors",
        "model_from_json": "controller_core.models",
    }
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return _import_module("importlib.metadata").version("choki-loop")
        if name not in _HOMES:
            raise AttributeError(f"module 'choki' has no attribute {name!r}")
        return getattr(_import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
