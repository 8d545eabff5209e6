"""The OpenAPI document. Routes read their own bodies and queries, so they describe them with `documented`."""

from typing import Any, NotRequired

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import TypeAdapter
from typing_extensions import TypedDict

from service.context import COOKIE, SIMULATED_TIME
from service.http.bodies import MAX_RECORDS
from service.http.problems import MEDIA_TYPE

TIME = {"type": "string", "format": "date-time"}
# Schemas are made when the document is first asked for, not at each start. A route holds its index here.
_shapes: list[tuple[Any, Any, bool]] = []


class Problem(TypedDict):
    """RFC 9457. `field` names what is wrong, and `detail` says why.

    For a known id with other content, `differs` names the fields that are not as stored.
    """

    type: str
    title: str
    status: int
    detail: str
    field: str
    differs: NotRequired[list[str]]


def parameter(name: str, description: str, schema: dict[str, Any], where: str = "query") -> dict[str, Any]:
    return {"name": name, "in": where, "description": description, "schema": schema}


_COMMON = [
    parameter("patient", "Default: the token's patient, or `default`.", {"type": "string", "minLength": 1}),
    parameter(SIMULATED_TIME, "Now, on a service with `--clock simulated`.", TIME, "header"),
]


def documented(
    answer: Any = None,
    body: Any = None,
    *parameters: dict[str, Any],
    many: bool = False,
    public: bool = False,
) -> dict[str, Any]:
    """A route's `openapi_extra`. With `many`, the body may be an array."""
    _shapes.append((answer, body, many))
    extra = {"security": []} if public else {"parameters": [*parameters, *_COMMON]}
    return {"x-shapes": len(_shapes) - 1, **extra}


def document(app: FastAPI) -> dict[str, Any]:
    if app.openapi_schema is not None:
        return app.openapi_schema
    spec = get_openapi(title=app.title, version=app.version, description=app.description, routes=app.routes)
    schemas = spec.setdefault("components", {}).setdefault("schemas", {})

    def schema_of(shape: Any) -> dict[str, Any]:
        in_list = TypeAdapter(list[shape]).json_schema(ref_template="#/components/schemas/{model}")
        schemas.update(in_list.get("$defs", {}))
        return dict(in_list["items"])

    problem = {"description": "Refused", "content": {MEDIA_TYPE: {"schema": schema_of(Problem)}}}
    for operation in (operation for path in spec["paths"].values() for operation in path.values()):
        if "x-shapes" not in operation:
            continue
        answer, body, many = _shapes[operation.pop("x-shapes")]
        responses = operation["responses"]
        responses.pop("422", None)
        responses.update({"4XX": problem, "503": {**problem, "description": "Not now; send it again"}})
        if answer is not None:
            responses["200"]["content"] = {"application/json": {"schema": schema_of(answer)}}
        if body is not None:
            one = schema_of(body)
            array = {"type": "array", "items": one, "maxItems": MAX_RECORDS}
            content: dict[str, Any] = {"schema": {"oneOf": [one, array]} if many else one}
            if "$ref" in one and (examples := schemas[one["$ref"].rpartition("/")[2]].get("examples")):
                content["example"] = examples[0]
            operation["requestBody"] = {"required": True, "content": {"application/json": content}}
    spec["components"]["securitySchemes"] = {
        "token": {"type": "http", "scheme": "bearer"},
        "session": {"type": "apiKey", "in": "cookie", "name": COOKIE},
    }
    spec["security"] = [{"token": []}, {"session": []}]
    app.openapi_schema = spec
    return spec
