"""Nightscout documents for tests, by minutes after the test service's start."""

import hashlib

from tests.support.service import START_S, stamp


def secret(token):
    return {"api-secret": hashlib.sha1(token.encode()).hexdigest()}


def entry(minute, sgv=120, **fields):
    return {"type": "sgv", "sgv": sgv, "date": round(1000 * (START_S + 60 * minute)), **fields}


def treatment(minute, kind, **fields):
    return {"eventType": kind, "created_at": stamp(minute), **fields}


def profile(minute=0, **fields):
    values = {"basal": 1.0, "sens": 45, "carbratio": 10, "target_low": 100, "target_high": 120} | fields
    settings = {"units": "mg/dl", "timezone": "Europe/Rome", "dia": 6}
    for name, value in values.items():
        settings[name] = (
            value if name in settings else [{"time": "00:00", "timeAsSeconds": 0, "value": value}]
        )
    return {"defaultProfile": "Default", "startDate": stamp(minute), "store": {"Default": settings}}
