"""What columns and labels are called. Every pattern is for a name's `key`: lower case, letters and digits."""

import re
from functools import lru_cache

from device_adapters.exports.cells import Header

TIME = (
    r"(event|local|device|display|utc)?(date|time|datetime|timestamp)(utc|local)?|datum|zeit(stempel)?|uhrzeit"
    r"|horodatage|heure|fecha|hora|marcadetiempo"
)
GLUCOSE = "gluc|gluk|glyc|glyk|glic|глюкоз|血糖"
SENSOR = "cgm|sgv|egv|sensor|historic|continuous|interstitial|dexcom|libre"
METER = "finger|meter|smbg|mbg|strip|capillar|calib|kalib|etalon|manu[ae]l"
BLOOD = "blood|blut|^c?bgl?(value|level|reading)?(mgdl|mmoll?)?$"
CARBS = "carb|kohlenhydrat|koolhydra|kolhydrat|glucides|^(cho|kh)(g|grams?)?$"
# Of a column that says something about an amount, and is not the amount.
ABOUT = (
    "target|ratio|type|trend|change|delta|diff|slope|mean|average|avg|median|predict|forecast|estimate|factor"
    "|sensitiv|onboard|active|status|source|time|date|number|serial|name|note|reason|method|flag|ketone|alert"
    "|alarm|threshold|direction|descr|lmin|(?<!rap)id$|^(min|max|sd|std)|^(glucose|bg|cgm)units?$"
)
LONG = re.compile(
    "long|lang|lent|prolong|basal|pitka|slow|intermediate|lantus|levemir|tresiba|toujeo|basaglar|abasaglar"
    "|semglee|glargin|detemir|degludec|nph"
)
RAPID = re.compile(
    "fast|rapid|schnell|kurz|snel|snabb|hurtig|nopea|short|bolus|humalog|novolog|fiasp|lyumjev"
)
SUSPENDED = re.compile("susp|sospe|unterbr|ausgesetzt|onderbr|paus|stop")
_LOOKS = (
    ("basal", "basal"),
    ("bolus", "bolus|insul|dose"),
    ("carbs", f"{CARBS}|^(meal|food)(s|g|grams|size)?$"),
    ("glucose", f"{GLUCOSE}|sgv|cgm|mgdl|mmol|bloodsugar|^(c?bg|gl|glc)$|gl$"),
)


def looks_like(name: str) -> str | None:
    """The meaning that a column may have."""
    if re.search(f"{ABOUT}|(bg|glucose|sg)input", name):
        return None
    return next((meaning for meaning, pattern in _LOOKS if re.search(pattern, name)), None)


@lru_cache(maxsize=1024)
def kind_of_glucose(label: str) -> str | None:
    """From what a row says of itself: "meter", "computed" or "sensor"."""
    for kind, pattern in (
        ("meter", f"{METER}|^(cal|bgm?|bgcheck|bgreading|blood|bloodglucose)$"),
        ("computed", "interpol|impute|predict|forecast"),
        ("sensor", f"{SENSOR}|^(cbg|sg|scan)$"),
    ):
        if re.search(pattern, label):
            return kind
    return None


def is_utc(header: Header, column: int) -> bool:
    """ "Time (UTC+2)" is a local time."""
    return re.search(r"(utc|gmt|zulu)(?!\d*[1-9]|offset)", header.keys[column]) is not None
