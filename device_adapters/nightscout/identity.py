"""When two documents are versions of the same one."""

import hashlib
import re
from typing import Any

from device_adapters.nightscout.fields import Document, text

OBJECT_ID = re.compile(r"[0-9a-fA-F]{24}")
# Trio's `id` is not among these: every carbohydrate equivalent of one meal shares it.
UNIQUE_CLIENT_IDS = ("identifier", "_id", "syncIdentifier", "uuid")


def is_deleted(document: Document) -> bool:
    return str(document.get("isValid")).lower() == "false"


def client_id(document: Document) -> str | None:
    """The sender's own name for a document, if it gave one other than an object id."""
    for field in UNIQUE_CLIENT_IDS:
        name = text(document, field)
        if name and not (field == "_id" and OBJECT_ID.fullmatch(name)):
            return digest(name)
    return None


def kind_of(collection: str, document: Document) -> str:
    if collection == "entries":
        return text(document, "type").lower() or next((k for k in ("sgv", "mbg") if k in document), "")
    return text(document, "eventType" if collection == "treatments" else "device")


def object_id(collection: str, document: Document, time_s: float) -> str:
    """24 hexadecimal digits, the same for every version of a document.

    An entry is its time and type. Anything else is the id it came with, or else its time and kind.
    """
    if collection != "entries":
        if OBJECT_ID.fullmatch(given := text(document, "_id")):
            return given.lower()
        if name := client_id(document):
            return name
    return digest(time_s, kind_of(collection, document), text(document, "id") * (collection != "entries"))


def digest(*parts: Any) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:24]
