"""Nightscout's v1 API. Documents are kept as they came, and our records are derived from them."""

from service.nightscout.routes import router

__all__ = ["router"]
