"""The dashboard: static files that need no build, and the routes that only the page calls.

`.ci/page` lints and type-checks the JavaScript. The tests need Chromium, on the PATH or in CHOKI_CHROMIUM.
"""

from fastapi import FastAPI

from service.dashboard import _compare, _latest, _uploads, files, profile, timeline


def mount(app: FastAPI) -> None:
    """These routes change with the page, so they are left out of the API's description."""
    for routes in (timeline, _latest, profile, _uploads, _compare, files):
        app.include_router(routes.router, include_in_schema=False)
