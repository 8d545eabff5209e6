"""Reads a scenario from a TOML file or by its built-in name."""

import codecs
import re
import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from controller_core.errors import InvalidInput
from trials.scenarios.schema import Scenario

BUILTIN = Path(__file__).parent / "builtin"
STANDARD = ("paper", "everyday", "circadian", "missed", "unannounced", "sensitive", "resistant", "fasting")
MAX_FILE_BYTES = 256_000
MAX_CHAIN = 10


def builtin_names() -> tuple[str, ...]:
    others = sorted(path.stem for path in BUILTIN.glob("*.toml") if path.stem not in STANDARD)
    return (*STANDARD, *others)


def load_scenario(source: str | Path) -> Scenario:
    """A built-in scenario, or a file. A mistake raises `InvalidInput`, which names the file and the key."""
    return _load(_locate(str(source), Path(), "scenario"), ())


def scenario_from_dict(data: dict[str, Any]) -> Scenario:
    """The same from a file's content. Other files that it names are relative to the working folder."""
    return _resolve({"name": "custom"} | data, "scenario", Path(), ())


def _locate(source: str, folder: Path, field: str) -> Path:
    if source in builtin_names():
        return BUILTIN / f"{source}.toml"
    try:
        if (folder / source).is_file():
            return folder / source
    except OSError:
        pass
    choices = ", ".join(builtin_names())
    raise InvalidInput(field, f"{source[:200]!r} is neither a file nor a built-in scenario ({choices})")


def _load(path: Path, chain: tuple[Path, ...]) -> Scenario:
    return _resolve({"name": path.stem[:100]} | _read(path), str(path), path.parent, (*chain, path.resolve()))


def _resolve(data: dict[str, Any], label: str, folder: Path, chain: tuple[Path, ...]) -> Scenario:
    for key in ("extends", "learn_on"):
        if key not in data:
            continue
        if not isinstance(data[key], str):
            raise InvalidInput(f"{label}: {key}", "must be the name of a scenario or a file, in quotes")
        path = _locate(data[key], folder, f"{label}: {key}")
        if path.resolve() in chain or len(chain) > MAX_CHAIN:
            problem = f"leads back to itself, or through more than {MAX_CHAIN} files; remove one link"
            raise InvalidInput(f"{label}: {key}", problem)
        data[key] = _load(path, chain)
    if "extends" in data:
        base = data.pop("extends").model_dump(exclude={"description"})
        for key, value in data.items():
            both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
            base[key] = base[key] | value if both_tables else value
        data = base
    try:
        return Scenario.model_validate(data)
    except ValidationError as error:
        raise _refusal(error, label) from None


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InvalidInput(str(path), f"cannot be read ({error.strerror})") from None
    if len(content) > MAX_FILE_BYTES:
        raise InvalidInput(str(path), f"is over {MAX_FILE_BYTES // 1000} kB, too large for a scenario file")
    try:
        text = re.sub(r"\r\n?", "\n", content.decode(_encoding(content))).rstrip("\x1a") + "\n"
        data = tomllib.loads(text)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InvalidInput(str(path), f"line {line} is not UTF-8; save the file as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise InvalidInput(str(path), f"is not valid TOML: {error}{_quoted_line(text, str(error))}") from None
    if not data:
        raise InvalidInput(str(path), 'is empty; start with a line such as extends = "everyday"')
    return data


def _encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in content[:2]:  # TOML starts with ASCII, so this is UTF-16 without its mark
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def _quoted_line(text: str, message: str) -> str:
    """The line that tomllib points at, because it holds the key."""
    number = message.rpartition("(at line ")[2].partition(",")[0]
    lines = text.split("\n")
    return (
        f": {lines[int(number) - 1].strip()[:80]}" if number.isdigit() and int(number) <= len(lines) else ""
    )


def _refusal(error: ValidationError, label: str) -> InvalidInput:
    """A misspelt key comes first, since it also makes the right one go missing."""
    first = min(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
    location = first["loc"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if first["type"] == "extra_forbidden":
        known = _keys_at(location[:-1])
        close = get_close_matches(str(location[-1]), known, n=1)
        problem = "is not a key; " + (f"did you mean {close[0]}?" if close else f"use {', '.join(known)}")
    elif first["type"] == "missing":
        problem = "is required"
    elif first["type"] == "tuple_type":
        problem = f"must be a list; write {key} = [...], or [[{key}]] above each entry"
    elif first["type"] == "model_type":
        problem = f"must be a table with keys from {', '.join(_keys_at(location))}"
    else:
        problem = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
        if not isinstance(first["input"], dict | list):
            problem += f", not {repr(first['input'])[:60]}"
    return InvalidInput(f"{label}: {key[:200]}", problem)


def _keys_at(location: tuple[int | str, ...]) -> list[str]:
    section: type[BaseModel] = Scenario
    for part in location:
        if isinstance(part, str):
            annotation: Any = section.model_fields[part].annotation
            section = next(iter(get_args(annotation)), annotation)
    return [*section.model_fields, *(() if location else ("extends",))]
