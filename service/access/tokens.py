"""Tokens and dashboard sessions. Only digests are stored.

Nightscout uploaders send the SHA-1 or SHA-512 of a token in its place, so what is stored is the SHA-256 of
each of those. A copy of the database then opens neither door.
"""

import hashlib
import hmac
import secrets
import time
from typing import Any

from sqlalchemy import Row, bindparam, delete, insert, select, update

from service.access.roles import Caller, Role
from service.errors import NotFound
from service.store.prepared import Prepared
from service.store.record import check_id
from service.store.store import Store
from service.store.tables import sessions, tokens

SESSION_S = 30 * 86400

_c = tokens.c
_BY_DIGEST = Prepared(
    select(_c.id, _c.name, _c.role, _c.patient, _c.digest).where(
        (_c.digest == bindparam("wanted")) | (_c.long_digest == bindparam("wanted")), _c.revoked_s.is_(None)
    )
)


def _hex(algorithm: str, text: str) -> str:
    return hashlib.new(algorithm, text.encode(errors="replace")).hexdigest()


def digest_of(token: str, algorithm: str = "sha1") -> str:
    return _hex("sha256", _hex(algorithm, token))


def new_secret() -> str:
    return "choki_" + secrets.token_hex(24)


class Tokens:
    def __init__(self, store: Store, admin_token: str | None = None) -> None:
        self._store = store
        self._admin = [digest_of(admin_token, name) for name in ("sha1", "sha512")] if admin_token else []

    def create(self, role: Role, patient: str | None, name: str | None = None) -> tuple[str, str]:
        """The new token's id and its secret, which cannot be had again."""
        id_, secret = secrets.token_hex(4), new_secret()
        row = {
            "id": id_,
            "digest": digest_of(secret),
            "long_digest": digest_of(secret, "sha512"),
            "name": check_id("--name", name or Role(role).value),
            "role": Role(role).value,
            "patient": None if patient is None else check_id("--patient", patient),
            "created_s": time.time(),
        }
        with self._store.transaction() as connection:
            connection.execute(insert(tokens), row)
        return id_, secret

    def revoke(self, id_: str) -> None:
        """Takes effect on the next request, in every worker, and ends the token's sessions."""
        with self._store.transaction() as connection:
            live = (_c.id == check_id("ID", id_), _c.revoked_s.is_(None))
            if not connection.execute(update(tokens).where(*live).values(revoked_s=time.time())).rowcount:
                raise NotFound("ID", "no token in use has this id; see choki token list")

    def listed(self) -> list[Row[Any]]:
        columns = select(_c.id, _c.name, _c.role, _c.patient, _c.created_s, _c.revoked_s)
        with self._store.connect() as connection:
            return list(connection.execute(columns.order_by(_c.created_s)))

    def admin(self, digest: str) -> Caller | None:
        """The service's own admin token, which needs no database."""
        if any(hmac.compare_digest(digest, own) for own in self._admin):
            return Caller("admin", Role.ADMIN, None, self._admin[0])
        return None

    def by_token(self, token: str) -> Caller | None:
        return self._by_digest(digest_of(token))

    def by_api_secret(self, secret: str) -> Caller | None:
        """For a token's SHA-1 or SHA-512 in either letter case, or the token itself."""
        return self._by_digest(_hex("sha256", secret.lower())) or self.by_token(secret)

    def by_session(self, secret: str) -> Caller | None:
        live = (sessions.c.digest == digest_of(secret), sessions.c.expires_s > time.time())
        with self._store.connect() as connection:
            digest = connection.scalar(select(sessions.c.token_digest).where(*live))
        return None if digest is None else self._by_digest(digest)

    def open_session(self, caller: Caller) -> str:
        secret = new_secret()
        row = {
            "digest": digest_of(secret),
            "token_digest": caller.digest,
            "expires_s": time.time() + SESSION_S,
        }
        with self._store.transaction() as connection:
            connection.execute(delete(sessions).where(sessions.c.expires_s < time.time()))
            connection.execute(insert(sessions), row)
        return secret

    def close_session(self, secret: str) -> None:
        with self._store.transaction() as connection:
            connection.execute(delete(sessions).where(sessions.c.digest == digest_of(secret)))

    def _by_digest(self, digest: str) -> Caller | None:
        if caller := self.admin(digest):
            return caller
        with self._store.connect() as connection:
            row = _BY_DIGEST.run(connection, {"wanted": digest}).first()
        return (
            None if row is None else Caller(f"{row.name} ({row.id})", Role(row.role), row.patient, row.digest)
        )
