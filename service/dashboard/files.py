"""The page and its files. They hold no data, so they need no token."""

from functools import cache
from hashlib import sha256
from pathlib import Path

from fastapi import APIRouter, Request, Response

from service.errors import NotFound

router = APIRouter()

# Trusted types make the browser refuse innerHTML and its kin, so that a user's text cannot become markup.
CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_HEADERS = {
    "Content-Security-Policy": CONTENT_SECURITY_POLICY,
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


@router.get("/")
def page(request: Request) -> Response:
    return static_file("index.html", request)


@router.get("/static/{name}")
def static_file(name: str, request: Request) -> Response:
    if name not in _paths():
        raise NotFound("path", "the dashboard has no such file")
    path = _paths()[name]
    content = path.read_bytes()
    headers = {**_HEADERS, "ETag": f'"{sha256(content).hexdigest()[:20]}"'}
    if request.headers.get("If-None-Match", "").removeprefix("W/") == headers["ETag"]:
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=_MEDIA_TYPES[path.suffix])


@cache
def _paths() -> dict[str, Path]:
    return {
        path.name: path
        for path in Path(__file__).with_name("static").iterdir()
        if path.suffix in _MEDIA_TYPES
    }
