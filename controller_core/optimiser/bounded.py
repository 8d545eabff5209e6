"""Smooth minimisation inside bounds, which learning and the published controller share."""

from controller_core._bounded import descend_in_box, minimise_on_host

__all__ = ["descend_in_box", "minimise_on_host"]
