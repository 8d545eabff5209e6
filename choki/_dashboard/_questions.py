"""The reader of exports names the option that would help. On the page, that option is a question."""

import ast
import re
from typing import Any

_OPTION = re.compile(r"--(timezone|date-order|person|column)\b(?: '?(\w+)=)?")
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_LISTED = re.compile(
    rf"(?:columns|columns are|among|not read:|people \(|they hold) ?((?:(?:{_QUOTED})(?:, )?)+)"
)
_WORDS = {
    "is --timezone right": "is the time zone right",
    "their --timezone": "their time zone",
    "--date-order is not": "the order that you chose is not",
    "; PUT /therapy replaces it": "",
}


def question(text: str) -> dict[str, Any]:
    """`asks` holds timezone, date_order, person, or a column's meaning. `names` are possible answers."""
    asks = [
        f"column.{meaning}" if meaning else option.replace("-", "_")
        for option, meaning in _OPTION.findall(text)
        if meaning or option != "column"
    ]
    listed = _LISTED.search(text)
    try:
        names = [ast.literal_eval(name) for name in re.findall(_QUOTED, listed[1] if listed else "")]
    except (SyntaxError, ValueError):
        names = []
    return {"text": without_options(text), "asks": list(dict.fromkeys(asks)), "names": names}


def without_options(text: str) -> str:
    """Up to the clause that tells someone at a terminal what to type."""
    for option, words in _WORDS.items():
        text = text.replace(option, words)
    first = _OPTION.search(text)
    if first is None:
        return text
    end = max(text.rfind(mark, 0, first.start()) for mark in ("; ", ". "))
    return text[:end] if end > 0 else text
