"""Glooko's export: a file for each kind of record. Its words follow the account's language."""

import re

from device_adapters.exports._clocks import shape_of_column
from device_adapters.exports.cells import ABOVE_RANGE_MG_DL, BELOW_RANGE_MG_DL, Header
from device_adapters.exports.formats._basal import Rate
from device_adapters.exports.formats._named import Named

_TITLE = re.compile(r"\w ?:.*: ?[\d./-]{8,10} - [\d./-]{8,10}")
_TIME, _CGM = {"time": "timestamp|zeitstempel|marcadetiempo"}, "cgm|mcg|mgc"
_UNIT, _GRAMS, _SERIAL = ".*(mgdl|mmoll)", ".*g", ".*(seri|sarja).*"
_DELIVERED = "(insulindelivered|abgegebenesinsulin|insulinaadministrada)[ue]"
# In other languages the columns are found by place: after the time, (meaning, the pattern of its name).
_PLACES = (
    (("glucose", f".*({_CGM}){_UNIT}"),),
    (("glucose", _UNIT), ("serial", ".*")),
    (("meter", f"(?!.*({_CGM})){_UNIT}"), ("manual", "(?!.*trend).*"), ("serial", ".*")),
    (("carbs", "(kh|.*(carb|hydra|glucid|hiili)).*g"),),
    (("brand", ".*"), ("injection", ".*"), ("label", ".*insul.*")),
    (("total_bolus", ".*bol.*"), ("all", ".*insul.*"), ("total_basal", ".*bas.*"), ("serial", ".*")),
    (("name", ".*"), ("carbs", _GRAMS), *[("nutrient", ".*")] * 5),
    (
        *(("label", ".*insul.*"), ("minutes", ".*min.*"), ("percent", ".*"), ("basal", ".*")),
        *(("delivered", ".*insul.*"), ("serial", ".*")),
    ),
    (
        *(("type", ".*insul.*"), ("entered", _UNIT), ("carbs", _GRAMS), ("ratio", ".*")),
        *(("whole", ".*insul.*"), ("at_once", ".*"), ("later", ".*"), ("serial", ".*")),
    ),
)
# "Low" is written as 1 mg/dL or 0.1 mmol/L, and "High" as 2001 or 111.1.
_LOW_CODES_MG_DL, _HIGH_CODES_MG_DL = (1.0, 1.8), (2001.0, 2001.58)


class Glooko(Named):
    NAME = "Glooko"
    LAYOUTS = (
        _TIME | {"glucose": f".*({_CGM}){_UNIT}", "serial": _SERIAL},
        _TIME | {"meter": _UNIT, "manual": "manualreading|manuelleslesen"},
        _TIME
        | {"label": "insulintype?|tipodeinsulina", "minutes": "(duration|dauer|duracion)minut.*"}
        | {"basal": "rate|tasa", "delivered?": _DELIVERED},
        _TIME
        | {"whole": _DELIVERED, "carbs?": "(carbsinput|kohlenhydrataufnahme|ingestadecarbohidratos)g"}
        | {"at_once": "(initialdelivery|anfanglicheabgabe|administracioninicial)[ue]?", "entered?": _UNIT}
        | {"later": "(extendeddelivery|verzogerteabgabe|administracionextendida)[ue]?"},
        _TIME
        | {"total_bolus": "(totalbolus|bolusgesamt)[ue]", "total_basal": "(totalbasal|basalgesamt)[ue]"}
        | {"all?": "(totalinsulin|insulingesamt)[ue]"},
    )

    @classmethod
    def columns(cls, header: Header) -> dict[str, int]:
        if at := super().columns(header):
            return at
        filled = [column for column, name in enumerate(header.names) if name.strip()]
        keys = [header.keys[column] for column in filled]
        own = _TITLE.search(header.above) or (len(keys) > 3 and re.fullmatch(_SERIAL, keys[-1]))
        timed = own and keys and (not header.sample or shape_of_column(header.cells(filled[0])))
        for places in _PLACES if timed else ():
            names = [pattern for _, pattern in places]
            if len(keys) == len(names) + 1 and all(map(re.fullmatch, names, keys[1:])):
                return dict(zip(["time", *(meaning for meaning, _ in places)], filled, strict=True))
        return {}

    def reading(self, time_s: float, glucose_mg_dl: float, label: str) -> None:
        if glucose_mg_dl in _LOW_CODES_MG_DL + _HIGH_CODES_MG_DL:
            glucose_mg_dl = BELOW_RANGE_MG_DL if glucose_mg_dl in _LOW_CODES_MG_DL else ABOVE_RANGE_MG_DL
        self.found.reading(time_s, glucose_mg_dl)

    def amounts(self, time_s: float, cells: list[str]) -> bool:
        whole, at_once, later = (self.number(cells[self.at[part]]) for part in ("whole", "at_once", "later"))
        if later and whole is not None:  # a bolus that was stopped delivered less than its parts
            at_once = min(whole, whole - later if at_once is None else at_once)
            whole, later = max(at_once, 0.0), round(whole - max(at_once, 0.0), 4)
        self.found.bolus(time_s, at_once if whole is None else whole)
        self.extend(time_s, later)
        return super().amounts(time_s, cells) or bool(whole or at_once or later)

    def _all_rates(self) -> list[Rate]:
        """Times are cut to the minute, so a rate that ran for seconds starts together with the next."""
        by_length = sorted(super()._all_rates(), key=lambda rate: (rate.time_s, rate.minutes or 0.0))
        return list({rate.time_s: rate for rate in by_length}.values())

    def finish(self, newest_first: bool) -> None:
        super().finish(newest_first=False)
