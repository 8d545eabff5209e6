"""`choki follow`."""

import sys
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from controller_core.errors import InvalidInput

if TYPE_CHECKING:
    from device_adapters.nightscout.follow import Round


def command(
    url: Annotated[str, typer.Argument(metavar="URL", help="The Nightscout site. It may end in ?token=...")],
    secret: Annotated[str | None, typer.Option(help="The site's API secret or access token.")] = None,
    service: Annotated[str, typer.Option(help="Our service.")] = "http://127.0.0.1:8000",
    token: Annotated[
        str | None,
        typer.Option(help="An uploader's token for our service. Default: this machine's admin token."),
    ] = None,
    patient: Annotated[str | None, typer.Option(help="Default: the token's patient.")] = None,
    days: Annotated[float, typer.Option(help="How much history to copy at the start.")] = 28,
    every_s: Annotated[float, typer.Option("--every", help="Seconds between rounds.")] = 60,
    once: Annotated[bool, typer.Option("--once", help="Copy once, and exit.")] = False,
) -> None:
    """Copies a Nightscout site into the service and keeps it up to date, for advice beside another loop."""
    from device_adapters.nightscout.fields import checked
    from device_adapters.nightscout.follow import Follower
    from device_adapters.nightscout.site import Site, SiteUnavailable, _NotServed

    start_s = time.time() - 86400 * checked("--days", days, 0.01, 366)
    checked("--every", every_s, 1, 3600)
    with (
        Site(url, secret) as site,
        Site(
            service,
            token or _admin_token(service),
            parameters={"patient": patient} if patient else None,
            label="--service",
            secret_label="--token",
        ) as ours,
    ):
        follower, said, worked = Follower(site, ours, start_s), set[str](), False
        while True:
            problem = None
            try:
                _report(follower.copy(time.time()), said)
                worked = True
            except SiteUnavailable as error:
                problem = str(error)
            except InvalidInput as error:
                # Options that have worked are no mistake, and a missing page may be a site on its way up.
                if (
                    once
                    or error.field == "--patient"
                    or not (worked or (isinstance(error, _NotServed) and error.field == "URL"))
                ):
                    raise
                problem = error.problem
            if problem:
                print(f"choki: {problem}" + ("" if once else "; still trying"), file=sys.stderr, flush=True)
            if once:
                raise typer.Exit(int(bool(problem)))
            with suppress(SiteUnavailable, InvalidInput):  # the service then notices the silence
                follower.tell(time.time(), every_s, problem)
            time.sleep(every_s)


def _admin_token(service: str) -> str:
    """It never leaves this machine."""
    from device_adapters.client import is_local
    from service.settings import read_settings

    if is_local(service):
        with suppress(OSError):
            return (read_settings().data_dir / "admin-token").read_text("utf-8-sig", "replace").strip()
    raise InvalidInput("--token", "is missing; make one with choki token create")


def _report(done: "Round", said: set[str]) -> None:
    read = ", ".join(f"{collection} {count}" for collection, count in done.read.items())
    print(f"{time.strftime('%H:%M:%S')} read {read}; deleted {done.deleted}", flush=True)
    notices = [f"set aside {count} of {problem}" for problem, count in done.set_aside.most_common(10)]
    if not done.has_therapy:
        notices.append('no advice yet: the site has no usable profile, so PUT /therapy with "advisory": true')
    for notice in notices:
        if notice not in said:
            print(f"  {notice}", flush=True)
    said.clear()
    said.update(notices)
