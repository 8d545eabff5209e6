"""Nightscout's v1 API. Documents are kept as they came, and our records are derived from them."""

from fastapi import APIRouter

from service.nightscout import routes
from service.nightscout._site import routes as site_routes

router = APIRouter()
router.include_router(routes.router)
router.include_router(site_routes.router)

__all__ = ["router"]
