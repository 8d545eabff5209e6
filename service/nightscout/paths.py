"""Registers a route under each spelling that Nightscout serves. Uploaders do not follow redirects."""

from collections.abc import Callable
from typing import Any

from fastapi import APIRouter


def spellings(
    router: APIRouter, method: str, path: str, endpoint: Callable[..., Any], **options: Any
) -> None:
    """Only the bare path is in the OpenAPI document."""
    name = "_".join(("nightscout", method.lower(), *(part.strip("{}") for part in path.split("/") if part)))
    router.add_api_route(f"{path}.json", endpoint, methods=[method], include_in_schema=False)
    router.add_api_route(f"{path}/", endpoint, methods=[method], include_in_schema=False)
    router.add_api_route(path, endpoint, methods=[method], name=name, **options)
