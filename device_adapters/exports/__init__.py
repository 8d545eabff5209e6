"""Device exports, research sets and our own CSV, told apart by content."""

from device_adapters.exports.account import Account
from device_adapters.exports.estimate import estimate_therapy
from device_adapters.exports.read import Export, read_exports
from device_adapters.exports.stamps import DateOrder

__all__ = ["Account", "DateOrder", "Export", "estimate_therapy", "read_exports"]
