"""Numbers in the dashboard's queries."""

from fastapi import Request

from controller_core.errors import InvalidInput


def whole_number(request: Request, name: str, default: int, lowest: int, highest: int) -> int:
    text = request.query_params.get(name, str(default))
    if not (text.isascii() and text.isdecimal() and len(text) < 12 and lowest <= int(text) <= highest):
        raise InvalidInput(name, f"must be a whole number from {lowest} to {highest}")
    return int(text)
