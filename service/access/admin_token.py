"""The admin token: the one that was set, or one made on the first start and kept in a private file."""

import os
import sys
import tempfile
from contextlib import suppress

from controller_core.errors import InvalidInput
from service.access.tokens import new_secret
from service.settings import Settings


def admin_token(settings: Settings) -> str:
    if settings.token is not None:
        token = settings.token.get_secret_value().strip()
        if not (token and token.isascii() and token.isprintable()):
            raise InvalidInput("CHOKI_TOKEN", "must be printable ASCII, as it travels in a header")
        return token
    path = settings.data_dir / "admin-token"
    try:
        if not path.exists():
            settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Written whole and then linked, so that a crash or a second start never sees half a token.
            with tempfile.NamedTemporaryFile("w", dir=settings.data_dir) as file, suppress(FileExistsError):
                print(new_secret(), file=file, flush=True)
                os.fsync(file.fileno())
                os.link(file.name, path)
        token = path.read_text(encoding="utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise InvalidInput(
            "CHOKI_TOKEN", f"is not set, and {path} cannot be used: {error.strerror}"
        ) from None
    if not (token and token.isascii() and token.isprintable()):
        raise InvalidInput("CHOKI_TOKEN", f"is not set, and {path} holds no token; delete that file")
    print(f"The admin token is in {path}", file=sys.stderr)
    return token
