"""`choki pump`: the adapter for a pump on a serial line."""

import logging
import time
from contextlib import closing
from typing import Annotated

from typer import Option

from choki.long_running import Outages, until_stopped
from choki.service_options import Service, Token, TokenFile, connect, require_wall_clock
from controller_core.errors import InvalidInput
from controller_core.limits import SCHEDULE_TOLERANCE_U_PER_H as SCHEDULE_TOLERANCE_U_PER_H
from device_adapters.client import ServiceClient
from device_adapters.ports import BasalCommand, DeviceError

# A cut must reach the pump well within one sensor reading.
POLL_RANGE_S = (0.05, 60.0)

_log = logging.getLogger(__name__)


def command(
    service: Service,
    serial: Annotated[str, Option(help="Such as /dev/ttyACM0 or COM3.", metavar="PORT")],
    baud: Annotated[int, Option(min=9600, max=4_000_000, help="The line's speed.")] = 115_200,
    patient: Annotated[
        str | None, Option(help="Whose commands to run.", show_default="the token's patient, or default")
    ] = None,
    poll_s: Annotated[float, Option(help="Seconds between rounds.")] = 10.0,
    token: Token = None,
    token_file: TokenFile = None,
) -> None:
    """Run the service's commands on a serial pump, and report what it really gave."""
    from device_adapters.relay import PumpRelay
    from device_adapters.serial_pump.driver import SerialPump
    from device_adapters.serial_pump.link import Link

    if not POLL_RANGE_S[0] <= poll_s <= POLL_RANGE_S[1]:
        raise InvalidInput(
            "--poll-s", f"must be from {POLL_RANGE_S[0]:g} to {POLL_RANGE_S[1]:g}, not {poll_s}"
        )
    with until_stopped(), closing(Link(serial, baud)) as link:
        try:
            link.open()
        except DeviceError as error:
            raise InvalidInput("--serial", str(error)) from None
        with connect(service, token, token_file, patient) as (client, clock):
            require_wall_clock(clock)
            client.basal()  # an unknown patient, or a token of another role, is a mistake and not an outage
            pump = SerialPump(link, client.now_s)
            relay, outages, shown = PumpRelay(client, pump), Outages(), None
            while True:
                with outages.tolerated():
                    if (in_force := relay.step()) != shown:
                        _show(shown := in_force, client)
                time.sleep(poll_s)


def _show(in_force: BasalCommand, client: ServiceClient) -> None:
    kind = "Advice only, not sent" if in_force.advisory else "Command"
    minutes = (in_force.expires_s - client.now_s()) / 60
    _log.info("%s: %g U/h for %.0f min. %s", kind, in_force.rate_u_per_h, minutes, in_force.reason)
