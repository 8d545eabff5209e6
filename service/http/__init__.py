"""HTTP itself: bodies in, JSON and problem documents out, and the OpenAPI document."""
