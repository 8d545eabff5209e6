"""What programs can rely on: public names, commands and routes, each with its arguments.

At a release, `python -m tests.support.interface` writes them to tests/released_interface.txt. A line is a
name, a colon and the arguments. As in Python, `=` marks an optional argument, and those before `*` can be
given by position. `>` marks a field of a route's answer.
"""

import ast
import inspect
import pkgutil
import tempfile
from enum import EnumType
from functools import cache
from importlib import import_module
from pathlib import Path

import typer
from fastapi.routing import iter_route_contexts

from choki.app import app as command_line
from service.app import create_app
from service.settings import Settings

PACKAGES = ("choki", "controller_core", "device_adapters", "service", "trials")
RELEASED = Path(__file__).parents[1] / "released_interface.txt"


def interface(*, imported):
    """With `imported`, a module also offers the names that it imports, which is how a moved name stays."""
    found = {}
    for module in _modules():
        found[module.__name__] = []
        for name in dir(module) if imported else _defined(module):
            if not name.startswith("_") and hasattr(module, name):
                found |= _described(f"{module.__name__}.{name}", getattr(module, name))
    return found | dict(_commands("choki", typer.main.get_command(command_line))) | dict(_routes())


def breaks(old, new):
    """How a program written for the interface `old` can fail on `new`."""
    for name, before in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        now = new[name]
        if _positional(now)[: len(_positional(before))] != _positional(before):
            yield f"{name} takes other arguments by position"
        for argument in before:
            if argument != "*" and argument not in now and f"{argument}=" not in now:
                yield f"{name} no longer has {argument}"
        for argument in now:
            if argument != "*" and not argument.endswith("=") and argument not in before:
                yield f"{name} now needs {argument}"


def parse(text):
    return {name: rest.split() for name, _, rest in (line.rpartition(":") for line in text.splitlines())}


def _positional(arguments):
    return [one.rstrip("=") for one in arguments[: arguments.index("*") if "*" in arguments else None]]


def _modules():
    for package in map(import_module, PACKAGES):
        yield package
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if "._" not in found.name:
                yield import_module(found.name)


def _defined(module):
    yield from getattr(module, "__all__", ())
    for node in _statements(module.__name__):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            yield from (one.id for one in _assigned(node, ast.Name))


@cache
def _statements(module_name):
    return ast.parse(Path(import_module(module_name).__file__).read_text("utf-8")).body


def _named(statements, name):
    return [node for node in statements if getattr(node, "name", None) == name]


def _assigned(tree, kind):
    return [node for node in ast.walk(tree) if isinstance(node, kind) and isinstance(node.ctx, ast.Store)]


def _is_ours(value):
    return str(getattr(value, "__module__", "")).partition(".")[0] in PACKAGES


def _described(name, value):
    found = {name: _arguments(value)}
    if inspect.isclass(value):
        for base in filter(_is_ours, value.__mro__):
            for member in _members(base):
                if not member.startswith(("_", "model_config")):
                    found[f"{name}.{member}"] = _arguments(inspect.getattr_static(value, member, None))
    return found


@cache
def _members(kind):
    """With those that any of its methods sets on `self`."""
    definitions = _named(_statements(kind.__module__), kind.__name__)
    attributes = [one for node in definitions for one in _assigned(node, ast.Attribute)]
    on_self = [one.attr for one in attributes if ast.unparse(one.value) == "self"]
    return {*vars(kind), *inspect.get_annotations(kind), *on_self}


def _arguments(value):
    value = getattr(value, "__func__", value)
    if not callable(value) or not _is_ours(value) or isinstance(value, EnumType):
        return []
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:  # an exception with the built-in constructor
        return []
    by_place, by_name = [], []
    for one in parameters:
        stars = {one.VAR_POSITIONAL: "*args=", one.VAR_KEYWORD: "**kwargs="}.get(one.kind)
        text = stars or one.name + ("" if one.default is one.empty else "=")
        if not one.name.startswith("_") and one.name not in ("self", "cls"):
            (by_place if one.kind <= one.VAR_POSITIONAL else by_name).append(text)
    return [*by_place, "*", *by_name] if by_name else by_place


def _commands(name, command):
    by_place, flags = [], []
    for one in command.params:
        optional = "" if one.required else "="
        if one.param_type_name == "argument":
            by_place.append(f"ARGUMENT{len(by_place) + 1}{optional}")
        else:
            flags += [flag + optional for flag in (*one.opts, *one.secondary_opts)]
    yield name, [*by_place, "*", *flags]
    if hasattr(command, "list_commands"):
        for part in command.list_commands(None):
            yield from _commands(f"{name} {part}", command.get_command(None, part))


def _routes():
    with tempfile.TemporaryDirectory() as folder:
        app = create_app(Settings(data_dir=folder, database=f"{folder}/choki.db", token="unused"))
        app.state.service.store.close()
    document = app.openapi()
    for route in iter_route_contexts(app.routes):
        for method in route.methods or ():
            operation = document["paths"].get(route.path_format, {}).get(method.lower(), {})
            given = [one["name"] + "=" * (not one.get("required")) for one in operation.get("parameters", ())]
            answers = [body for status, body in operation.get("responses", {}).items() if status < "300"]
            fields = [
                *_fields(operation.get("requestBody"), document),
                *(f">{field.rstrip('=')}=" for field in _fields(answers, document)),
            ]
            yield f"{method} {route.path_format}", ["*", *sorted({*given, *fields})]


def _fields(node, document, prefix=""):
    """The properties of every schema under `node`. Only those at the top are ever marked as needed."""
    if isinstance(node, list):
        for one in node:
            yield from _fields(one, document, prefix)
    elif isinstance(node, dict):
        if "$ref" in node:
            node = document["components"]["schemas"][node["$ref"].rpartition("/")[2]]
        for name, schema in node.get("properties", {}).items():
            yield prefix + name + ("" if not prefix and name in node.get("required", ()) else "=")
            yield from _fields(schema, document, f"{prefix}{name}.")
        yield from _fields([value for key, value in node.items() if key != "properties"], document, prefix)


if __name__ == "__main__":
    released, today = parse(RELEASED.read_text("utf-8")), interface(imported=True)
    if broken := list(breaks(released, today)):
        raise SystemExit("\n".join(broken))
    # A released name that has moved is only imported where it was, and must stay on the list.
    names = sorted({*released, *interface(imported=False)})
    RELEASED.write_text("".join(" ".join([f"{name}:", *today[name]]) + "\n" for name in names), "utf-8")
