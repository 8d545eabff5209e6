"""`choki demo`: the whole loop on one machine, with a simulated person."""

import sys
from contextlib import suppress
from typing import Annotated

from typer import Exit, Option

from choki.long_running import termination_as_interrupt
from choki.service_options import Scenario, Seed
from device_adapters.client import ServiceError

# Long enough to open the dashboard and see the loop at work.
WATCHED_RUN_S = 60.0


def command(
    days: Annotated[int, Option(help="Simulated days.")] = 3,
    exit_: Annotated[
        bool, Option("--exit", help="Run at full speed and end, instead of staying up for the dashboard.")
    ] = False,
    patient: Annotated[str, Option(help="One of simglucose's people.")] = "adult#001",
    scenario: Scenario = "everyday",
    seed: Seed = 1,
    port: Annotated[int, Option(min=0, max=65535, help="If it is taken, a free one is used.")] = 8000,
) -> None:
    """Watch the service dose a simulated person over HTTP. It uses a temporary database."""
    from choki.virtual.enrolment import enrol
    from choki.virtual.local_service import local_service
    from choki.virtual.person import VirtualPerson, choose_world
    from choki.virtual.showing import on_constant_basal, print_beside, watch
    from choki.virtual.simulated import steps_over_http

    world = choose_world(patient, scenario, days, seed)
    _say("Starting the service, which first compiles the controller.")
    with termination_as_interrupt(), local_service(port) as service, service.client() as client:
        person = VirtualPerson(world)
        constant = on_constant_basal(person, scenario)  # while the service compiles
        link = f"{service.url}/#token={service.token}"
        try:
            service.wait_until_ready()
            enrol(client, world.therapy)
            if port not in (0, service.port):
                _say(f"Port {port} is taken, so this is on {service.port}.")
            _say(f"Dashboard (the link signs you in): {link}")
            _say(f"{world.patient} starts from their pump's settings alone, and is learned each night.")
            watch(person, steps_over_http(person, client), 0.0 if exit_ else WATCHED_RUN_S / max(days, 3))
        except ServiceError as error:
            _say(f"choki: {error}. The service's log ends: {service.last_words()}")
            raise Exit(1) from None
        print_beside(person, constant, seed)
        if not exit_:
            sys.stdout.flush()
            with suppress(KeyboardInterrupt):
                _say(f"\nThe dashboard stays up until Ctrl-C: {link}")
                service.process.wait()
                _say(f"choki: the service has stopped. Its log ends: {service.last_words()}")
                raise Exit(1)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
