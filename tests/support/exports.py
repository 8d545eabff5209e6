"""Small files in each export format."""

import json
from datetime import UTC, datetime

from device_adapters.exports import read_exports

NOON = datetime(2024, 3, 14, 12, tzinfo=UTC).timestamp()
CLARITY = (
    "Index,Timestamp (YYYY-MM-DDThh:mm:ss),Event Type,Event Subtype,Patient Info,Device Info,Source,"
    "Glucose Value (mg/dL),Insulin Value (u),Carb Value (grams),Duration (hh:mm:ss),"
    "Glucose Rate of Change (mg/dL/min),Transmitter Time (Long Integer),Transmitter ID\n"
)
LIBRE = (
    "Device,Serial Number,Device Timestamp,Record Type,Historic Glucose mg/dL,Scan Glucose mg/dL,"
    "Non-numeric Rapid-Acting Insulin,Rapid-Acting Insulin (units),Non-numeric Food,Carbohydrates (grams),"
    "Carbohydrates (servings),Non-numeric Long-Acting Insulin,Long-Acting Insulin (units),Notes,"
    "Strip Glucose mg/dL,Ketone mmol/L,Meal Insulin (units),Correction Insulin (units),"
    "User Change Insulin (units)\n"
)
CARELINK = (
    "Index,Date,Time,BG Reading (mg/dL),Basal Rate (U/h),Temp Basal Amount,Temp Basal Type,"
    "Temp Basal Duration (h:mm:ss),Bolus Type,Bolus Volume Delivered (U),Bolus Duration (h:mm:ss),Suspend,"
    "BWZ Carb Input (grams),Sensor Glucose (mg/dL),Event Marker,Bolus Source\n"
)
AZT1D = "EventDateTime,BolusType,Basal,TotalBolusInsulinDelivered,CarbSize,CGM\n"
PLAIN = "time,glucose_mg_dl,carbs_g,bolus_u,basal_u_per_h,duration_min\n"


def at(minutes, form="%Y-%m-%dT%H:%M:%SZ"):
    """The time so many minutes after NOON, as text."""
    return datetime.fromtimestamp(NOON + 60 * minutes, UTC).strftime(form)


def table(header, *rows):
    """CSV under `header`. A row is (minutes after NOON, {the start of a column's name: its cell})."""
    names = header.strip().split(",")
    times = {
        "Date": "%Y/%m/%d",
        "Time": "%H:%M:%S",
        "Device Timestamp": "%m-%d-%Y %I:%M %p",
        "Timestamp (YYYY-MM-DDThh:mm:ss)": "%Y-%m-%dT%H:%M:%S",
        "EventDateTime": "%Y-%m-%d %H:%M:%S",
        "time": "%Y-%m-%dT%H:%M:%SZ",
    }
    lines = []
    for minutes, given in rows:
        cells = {name: at(minutes, times[name]) if name in times else "" for name in names}
        cells |= {next(name for name in names if name.startswith(part)): cell for part, cell in given.items()}
        lines.append(",".join(map(str, cells.values())) + "\n")
    return header + "".join(lines)


def save(folder, *contents):
    """Text, bytes or JSON, in files whose names say nothing."""
    paths = [folder / f"file{number}" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        text = content if isinstance(content, str | bytes) else json.dumps(content)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return paths


def read(folder, *contents, timezone="UTC", **options):
    return read_exports(save(folder, *contents), timezone, **options)


def rows(columns):
    """With minutes after NOON for times."""
    return [((time_s - NOON) / 60, *amounts) for time_s, *amounts in columns.rows()]


def records(history):
    kinds = ("readings", "meals", "boluses", "deliveries")
    return {kind: getattr(history, kind).rows() for kind in kinds} | {"overrides": list(history.overrides)}


def skipped(export, words):
    return sum(n for file in export.account.files for reason, n in file.skipped.items() if words in reason)


def entry(minutes, sgv, **fields):
    return {"type": "sgv", "date": int(1000 * (NOON + 60 * minutes)), "sgv": sgv, **fields}


def treatment(minutes, kind, **fields):
    return {"eventType": kind, "created_at": at(minutes), **fields}


def profile(minutes=-600, **changes):
    settings = {"units": "mg/dl", "timezone": "UTC", "basal": 0.8, "sens": 50, "carbratio": 10} | changes
    return {"startDate": at(minutes), "defaultProfile": "day", "store": {"day": settings}}


def datum(minutes, kind, **fields):
    """One of Tidepool's."""
    return {"type": kind, "time": at(minutes), **fields}
