"""One module for each format."""

from device_adapters.exports.formats._camaps import CamAps
from device_adapters.exports.formats._flat_documents import FlatDocuments
from device_adapters.exports.formats._glooko import Glooko
from device_adapters.exports.formats._tandem import Tandem
from device_adapters.exports.formats._xdrip import XDrip
from device_adapters.exports.formats.azt1d import Azt1d
from device_adapters.exports.formats.base import TableFormat
from device_adapters.exports.formats.carelink import CareLink
from device_adapters.exports.formats.clarity import Clarity
from device_adapters.exports.formats.libreview import LibreView
from device_adapters.exports.formats.plain import Plain
from device_adapters.exports.formats.uom import Uom

# The last takes any table, so it is tried only when no other fits.
TABLE_FORMATS: tuple[type[TableFormat], ...] = (
    *(Tandem, Azt1d, Uom, CareLink, Clarity, LibreView, Glooko, XDrip, CamAps, FlatDocuments),
    Plain,
)
