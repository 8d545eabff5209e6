"""One module for each format. This is how each layout is known; a name with a slash is a GitHub repository.

CareLink: real files of a 780G (pra008/Medtronic-csv-FHIR), a Paradigm (bewest/decoding-carelink), a Guardian
    (GlucoseDAO/cgm_format) and a 670G (NirmitAgrawal02/Distinguish-meal-and-no-meal-time-series-data). Daily
    totals of automatic insulin are from an example of madleina/aidR and from other parsers, and
    CLOSED_LOOP_AUTO_INSULIN every five minutes is from one parser.
Glooko: German examples (peisenh/loop-cr-review, madleina/aidR), English parsers and descriptions, and one
    Spanish parser. No real file, no other language and no Omnipod 5 export has been seen.
Tandem: t:connect from the test rows and parser of jwoglom/tconnectsync, and Source from madleina/aidR and
    other parsers. No real file has been seen, and no extended bolus from Source.
Tidepool: real JSON (tidepool-org/node-data-tools), CSV and a workbook (tidepool-org/data-analytics). The
    workbook with "Zulu Time" columns is from the code that writes it (tidepool-org/node-data-tools).
Nightscout: real JSON and entries.csv (GlucoseDAO/cgm_format). Treatments as a table are tested on
    constructed files only.
CamAPS: one real log, which does not name its app (Alicja141004/CGM-Data-Analysis), and two programs that
    read or write the same sections.
xDrip+: no real file, but several programs that read or write the same header.
Clarity and LibreView: real English files (cafoala/diametrics, childhealthbiostatscore/R-Packages).
    Translated headers are tested on constructed files only.
Other tables: real ones of iglu (staskh/iglu_python), cgmanalysis (childhealthbiostatscore/R-Packages) and
    cafoala/diametrics, and Diasend's workbook (gh-davidr/NightscoutLoader), whose insulin is not read.
    D1NAMO, CGMacros and BIG IDEAs are from examples (GlucoseDAO/cgm_format), and Dexcom Studio from parsers.
"""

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
