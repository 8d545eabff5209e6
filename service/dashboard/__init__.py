"""The dashboard: static files that need no build, and the routes that shape data for its charts."""

from fastapi import FastAPI

from service.dashboard import _latest, files, profile, timeline


def mount(app: FastAPI) -> None:
    """These routes change with the page, so they are left out of the API's description."""
    for routes in (timeline, _latest, profile, files):
        app.include_router(routes.router, include_in_schema=False)
