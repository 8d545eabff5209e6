"""Follows each named site, a round a minute, in whichever worker takes that round."""

import logging
import threading
from contextlib import suppress
from typing import Any

from sqlalchemy import Row

from controller_core.errors import InvalidInput
from device_adapters.nightscout.follow import Follower
from device_adapters.nightscout.site import SiteUnavailable
from service.context import Service
from service.errors import NotFound, Unavailable
from service.nightscout._site.inside import Inside, as_uploader
from service.nightscout._site.named import Lease, LeaseLost, State, due
from service.nightscout._site.source import Source
from service.nightscout.incoming import printable

EVERY_S = 60.0
LOOK_EVERY_S = 5.0
# What learning uses.
HISTORY_S = 28 * 86400.0
# A round mostly waits for its site, so one that hangs must not hold up the others.
AT_ONCE = 8

_log = logging.getLogger(__name__)


class Rounds:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._running: dict[threading.Thread, Lease] = {}
        self._wake, self._stopped = threading.Event(), False
        self._watcher = threading.Thread(target=self._watch, name="sites", daemon=True)

    def start(self) -> None:
        self._watcher.start()

    def wake(self) -> None:
        self._wake.set()

    def stop(self) -> None:
        """Hands back the rounds in progress, so that the next start takes them at once."""
        self._stopped = True
        self.wake()
        self._watcher.join()
        for lease in self._running.values():
            with suppress(LeaseLost, Unavailable):
                lease.end(0.0)
        for thread in self._running:  # long enough for a write, and not for a site that hangs
            thread.join(1.0)

    def _watch(self) -> None:
        while not self._stopped:
            self._wake.clear()
            try:
                self._start_due()
            except Unavailable:  # /health says so
                pass
            except Exception as error:
                _log.error("Following sites is put off: %s", type(error).__name__)
            self._wake.wait(LOOK_EVERY_S)

    def _start_due(self) -> None:
        self._running = {thread: lease for thread, lease in self._running.items() if thread.is_alive()}
        for row in due(self._service.store, AT_ONCE - len(self._running)):
            lease = Lease(self._service.store, row)
            with suppress(LeaseLost):
                lease.take()
                thread = threading.Thread(target=self._run, args=(row, lease), name="site", daemon=True)
                self._running[thread] = lease
                thread.start()

    def _run(self, row: Row[Any], lease: Lease) -> None:
        # The patient was erased, or the database is away and the lease will run out.
        with suppress(LeaseLost, NotFound, Unavailable):
            lease.end(EVERY_S, _round(self._service, row, lease))
        self.wake()


def _round(service: Service, row: Row[Any], lease: Lease) -> State:
    call, state = as_uploader(service, row.patient), State.of(row)
    inside, now_s, problem = Inside(call, lease, state), call.view().now_s, None
    with Source(row.url, row.secret, before_call=lease.keep) as site:
        follower = Follower(site, inside, now_s - HISTORY_S, state.progress)
        try:
            inside.count_percent_basals()
            site.refuse_ourselves(service.tokens)
            follower.copy(now_s)
            if state.progress.copied_s is None:
                problem = f"{site.name} lists nothing yet"
        except LeaseLost:
            raise
        except (SiteUnavailable, InvalidInput) as error:
            problem = f"the database {error.problem}" if isinstance(error, Unavailable) else _words(error)
        except Exception as error:  # Its text may quote the secret.
            problem = f"copying from {site.name} failed with {type(error).__name__}"
        with suppress(InvalidInput):
            follower.tell(call.view().now_s, EVERY_S, problem)
    if problem and problem != state.error:
        _log.warning("The site of %r is not being copied: %s", row.patient, problem)
    state.error, state.error_s = problem, now_s if problem else None
    return state


def _words(error: Exception) -> str:
    return printable(error.problem if isinstance(error, InvalidInput) else str(error))
