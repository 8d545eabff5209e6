"""One module for each format."""

from device_adapters.exports.formats.azt1d import Azt1d
from device_adapters.exports.formats.base import TableFormat
from device_adapters.exports.formats.carelink import CareLink
from device_adapters.exports.formats.clarity import Clarity
from device_adapters.exports.formats.libreview import LibreView
from device_adapters.exports.formats.plain import Plain
from device_adapters.exports.formats.uom import Uom

TABLE_FORMATS: tuple[type[TableFormat], ...] = (Azt1d, Uom, CareLink, Clarity, LibreView, Plain)
