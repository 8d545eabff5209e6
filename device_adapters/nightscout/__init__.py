"""Nightscout's v1 documents as our records. The service, `choki follow` and imports share this."""

from device_adapters.nightscout.combine import Combined, combine
from device_adapters.nightscout.entries import translate_entry
from device_adapters.nightscout.identity import is_deleted, object_id
from device_adapters.nightscout.profile import translate_profile
from device_adapters.nightscout.translation import Translation
from device_adapters.nightscout.treatments import translate_treatment

__all__ = [
    "Combined",
    "Translation",
    "combine",
    "is_deleted",
    "object_id",
    "translate_entry",
    "translate_profile",
    "translate_treatment",
]
