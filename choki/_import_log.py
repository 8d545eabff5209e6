"""What `choki import --list` and `--undo` say, as a JSON document and as lines."""

from collections import Counter
from typing import Any

from choki.importing import KINDS
from device_adapters.exports.account import counted
from service.store import _imports
from service.store.store import Store
from service.times import format_time

Answer = tuple[dict[str, Any], list[str]]


def list_imports(store: Store, patient: str) -> Answer:
    with store.read(patient) as reader:
        every = _imports.imports_of(reader.connection, patient)
    documents, lines = [], []
    for one in every:
        time, first, last = (s and format_time(round(s)) for s in (one.time_s, one.first_s, one.last_s))
        added = _by_plural(one.added)
        documents.append(
            {"id": one.id, "time": time, "files": one.files, "added": added}
            | {"from": first, "to": last, "undone": one.undone}
        )
        files = ", ".join(one.files[:3]) + f" and {len(one.files) - 3} more" * (len(one.files) > 3)
        lines.append(f"Import {one.id}{' (undone)' * one.undone}: {files or 'files not recorded'}")
        lines[-1] += f", made {time}" if time else ""
        lines.append(f"  {counted(added)}" + (f", from {first} to {last}" if first else ""))
    return {"patient": patient, "imports": documents}, lines or [f"The patient {patient} has no imports."]


def undo_import(store: Store, patient: str, id_: str) -> Answer:
    with store.write(patient) as write:
        undone = _imports.undo(write, id_)
    removed, restored = _by_plural(undone.removed), _by_plural(undone.restored)
    later = ", ".join(map(str, undone.overlapping))
    notices = [
        text
        for applies, text in (
            (undone.restored, f"What it had deleted is restored: {counted(restored)}."),
            (undone.models_retired, "The models learned or loaded since the import are retired."),
            (undone.therapy_removed, "The therapy that it set is removed."),
            (
                undone.therapy_kept,
                "The therapy that it set has been used, and stays; PUT /therapy replaces it.",
            ),
            (later, f"Later imports ({later}) touch the same days. Run them again to add what they shared."),
        )
        if applies
    ]
    document = {"patient": patient, "undone": int(id_), "removed": removed, "restored": restored}
    document |= {"models_retired": undone.models_retired, "notices": notices}
    return document, [
        f"Took back {counted(removed)} of import {int(id_)} for the patient {patient}.",
        *notices,
    ]


def _by_plural(counts: Counter[str]) -> dict[str, int]:
    return {plural: counts[kind] for plural, kind in KINDS.items()}
