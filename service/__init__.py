"""The HTTP service: routes, the decision cycle and the store."""
