"""Models, each stored once under the digest of its content."""

import json
import logging
import zlib
from hashlib import sha256
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, select
from sqlalchemy.dialects import postgresql, sqlite

from controller_core.decision import Model
from controller_core.models import model_from_json
from service.store.tables import known, model_uses, models

_log = logging.getLogger(__name__)
_IN_USE = (
    select(model_uses.c.model_id, model_uses.c.time_s)
    .where(known(model_uses), model_uses.c.controller == bindparam("controller"))
    .order_by(model_uses.c.added.desc())
    .limit(1)
)


class Packed(NamedTuple):
    id: str
    controller: str
    body: bytes


class InUse(NamedTuple):
    """`model` is None if what is stored under `id` is damaged."""

    id: str
    since_s: float
    model: Model | None


def pack(model: Model) -> Packed:
    text = json.dumps(model.to_json(), separators=(",", ":"), sort_keys=True).encode()
    return Packed(sha256(text).hexdigest(), model.controller, zlib.compress(text))


def save(connection: Connection, packed: Packed) -> None:
    """Saving a model again mends a damaged copy."""
    dialect = sqlite if connection.dialect.name == "sqlite" else postgresql
    statement = dialect.insert(models).values(id=packed.id, body=packed.body)
    connection.execute(statement.on_conflict_do_update(index_elements=["id"], set_={"body": packed.body}))


def load(connection: Connection, model_id: str) -> Model | None:
    body = connection.scalar(select(models.c.body).where(models.c.id == model_id))
    try:
        text = zlib.decompress(body or b"")
        if sha256(text).hexdigest() != model_id:
            raise ValueError("its digest does not match")
        return model_from_json(json.loads(text))
    except (zlib.error, ValueError, TypeError) as error:
        _log.error("Model %s is damaged and is not used: %s", model_id[:12], error)
        return None


def in_use(
    connection: Connection, patient: str, revision: int, controller: str, loaded: InUse | None = None
) -> InUse | None:
    """The controller's newest model. `loaded` saves reading the same one again."""
    row = connection.execute(
        _IN_USE, {"who": patient, "revision": revision, "controller": controller}
    ).first()
    if row is None:
        return None
    if loaded and loaded.id == row.model_id and loaded.model is not None:
        return loaded._replace(since_s=row.time_s)
    return InUse(row.model_id, row.time_s, load(connection, row.model_id))


def since_s(connection: Connection, patient: str, revision: int, controller: str) -> float | None:
    """When the controller's newest model came into use."""
    whose = {"who": patient, "revision": revision, "controller": controller}
    row = connection.execute(_IN_USE, whose).first()
    return None if row is None else float(row.time_s)
