"""A limit on wrong tokens. A right token is never counted or held up, so a pump cannot be locked out."""

import threading
import time
from collections import OrderedDict

from service.access.tokens import digest_of
from service.errors import Refused, TooManyGuesses, Unauthorised

# Different wrong tokens from one address. A device that repeats one revoked token keeps its clear 401.
MAX_GUESSES = 20
WINDOW_S = 60
MAX_ADDRESSES = 10_000


class Guesses:
    def __init__(self) -> None:
        self._seen: OrderedDict[str, tuple[float, set[str]]] = OrderedDict()
        self._lock = threading.Lock()

    def refusal(self, address: str, wrong_token: str, field: str = "Authorization") -> Refused:
        """Counts a wrong token, and gives the error to raise for it."""
        now, digest = time.monotonic(), digest_of(wrong_token)
        with self._lock:
            since, tried = self._seen.pop(address, (now, set()))
            if now - since > WINDOW_S:
                since, tried = now, set()
            self._seen[address] = (since, tried)
            if len(self._seen) > MAX_ADDRESSES:
                self._seen.popitem(last=False)
            if len(tried) < MAX_GUESSES:
                tried.add(digest)
            if digest not in tried:
                return TooManyGuesses(field, "too many wrong tokens came from this address; wait a minute")
        return Unauthorised(field, "the token is unknown or revoked")
