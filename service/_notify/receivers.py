"""Apprise URLs: checking one, showing it without its secrets, and sending to it."""

import logging
from functools import cache
from types import ModuleType
from typing import Any
from urllib.parse import parse_qsl

from controller_core.errors import InvalidInput
from service._notify.words import Text

MAX_RECEIVERS = 10
MAX_URL_LENGTH = 2000
MASK = "****"
# They use the server's own desktop, log or USB port, where nobody is listening.
_LOCAL = frozenset({"blink1", "dbus", "gio", "glib", "gnome", "kde", "macosx", "qt", "syslog", "windows"})
_FILE_OPTIONS = frozenset({"keyfile", "subfile", "pgpkey", "pgppub", "pgpprv"})
_NOT_TAKEN = "The receiver could not be reached, or refused the message. Check its address and its secret."


@cache
def _apprise() -> ModuleType:
    """Loaded on first use. It and the libraries under it log addresses, which hold secrets."""
    import apprise

    for name in ("apprise", "urllib3", "requests_oauthlib", "oauthlib"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    return apprise


def _plugin(url: str) -> Any:
    asset = _apprise().AppriseAsset(
        app_id="choki-loop", app_desc="choki-loop", async_mode=False, interpret_emojis=False
    )
    try:
        return _apprise().Apprise.instantiate(url, asset=asset)
    except Exception:  # its text may quote the URL
        return None


def checked(field: str, url: str) -> str:
    """The URL as it may be shown. Apprise's own mask would leave topics, paths and headers readable."""
    if len(url) > MAX_URL_LENGTH or not url.isprintable() or " " in url:
        raise InvalidInput(field, f"must be one URL without spaces, of at most {MAX_URL_LENGTH:,} characters")
    scheme = url.partition("://")[0].lower()
    if scheme in _LOCAL:
        raise InvalidInput(field, f"{scheme}:// acts on the server itself; name a service that reaches you")
    options = {name.strip().lower() for name, _ in parse_qsl(url.partition("?")[2].replace(";", "&"))}
    reads_files = InvalidInput(field, "names a file on the server; leave that option out")
    if options & _FILE_OPTIONS:
        raise reads_files
    plugin = _plugin(url)
    if plugin is None:
        problem = "is not an Apprise URL that can be used here; check it against Apprise's list of services"
        raise InvalidInput(field, f"{problem}, as in ntfy://TOPIC or pover://USER@TOKEN")
    if any(isinstance(part, _apprise().AppriseAttachment) and len(part) for part in vars(plugin).values()):
        raise reads_files
    # Many services keep a token where a host would be. Only a real host has a dot or a colon.
    real = "host" in plugin.template_tokens and any(mark in (plugin.host or "") for mark in ".:")
    place = f"{plugin.host}{f':{plugin.port}' if plugin.port else ''}/" if real else ""
    return f"{plugin.url(privacy=True).partition('://')[0]}://{place}{MASK}"


def send(url: str, text: Text, tone: str) -> str | None:
    """Why it failed, or None. `tone` is one of Apprise's: info, success, warning or failure."""
    plugin = _plugin(url)
    if plugin is None:
        return "Apprise no longer accepts this address. Enter it again."
    try:
        sent = _apprise().Apprise(plugin).notify(text.body, text.title, tone, body_format="text")
    except Exception:
        return _NOT_TAKEN
    return None if sent else _NOT_TAKEN
