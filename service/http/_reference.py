"""The OpenAPI document as a page without scripts, so that it needs no other host."""

import json
import re
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from service.http.openapi import _COMMON

_Json = dict[str, Any]
_NAMES = {"string": "text", "boolean": "true or false", "date-time": "time"}
_LIMITS = {
    "minimum": "at least {:,g}",
    "maximum": "at most {:,g}",
    "maxLength": "at most {:,} characters",
}
# FastAPI adds these for an answer that no route here gives.
_UNUSED = ("HTTPValidationError", "ValidationError")


class _Routes(NamedTuple):
    """Paths that are described alike, as Nightscout's collections are, are shown once."""

    method: str
    paths: list[str]
    operation: _Json


def page(spec: _Json) -> str:
    schemas = {name: one for name, one in spec["components"]["schemas"].items() if name not in _UNUSED}
    pages = Environment(loader=PackageLoader(__package__, ""), autoescape=True, undefined=StrictUndefined)
    pages.filters.update(prose=_prose, kind=_kind, limits=_limits, example=json.dumps)
    return pages.get_template("_reference.html").render(
        info=spec["info"], topics=_topics(spec), schemas=dict(sorted(schemas.items())), common=_COMMON
    )


def _topics(spec: _Json) -> dict[str, list[_Routes]]:
    topics: dict[str, dict[str, _Routes]] = {}
    for path, methods in spec["paths"].items():
        for method, operation in methods.items():
            routes = topics.setdefault(operation.get("tags", ["other"])[-1], {})
            alike = repr((method, {**operation, "operationId": None, "summary": None}))
            routes.setdefault(alike, _Routes(method.upper(), [], operation)).paths.append(path)
    return {topic: list(routes.values()) for topic, routes in topics.items()}


def _prose(text: str) -> Markup:
    """Of Markdown, the descriptions use only code spans."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _kind(schema: _Json) -> Markup:
    if "$ref" in schema:
        return Markup('<a href="#{0}">{0}</a>').format(schema["$ref"].rpartition("/")[2])
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return Markup(" or ").join(map(_kind, choices))
    if "enum" in schema:
        return Markup(", ").join(Markup("<code>{}</code>").format(one) for one in schema["enum"])
    if schema.get("items"):
        return Markup("list of ") + _kind(schema["items"])
    name = schema.get("format") or schema.get("type", "any value")
    return escape(_NAMES.get(name, name))


def _limits(schema: _Json) -> str:
    parts = (schema, *schema.get("anyOf", ()))
    said = [words.format(part[name]) for part in parts for name, words in _LIMITS.items() if name in part]
    if schema.get("default") is not None:
        said.append(f"default {json.dumps(schema['default'])}")
    return ", ".join(said)
