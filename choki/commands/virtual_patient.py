"""`choki virtual-patient`: a simglucose sensor and pump that talk to a running service."""

import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from typer import Option

from choki.long_running import until_stopped
from choki.service_options import Scenario, Seed, Service, Token, TokenFile, connect
from device_adapters.client import ServiceClient

if TYPE_CHECKING:
    from trials.world import World

SIMULATED_DAYS = 3


def command(
    service: Service,
    patient: Annotated[str, Option(help="One of simglucose's people.")] = "adult#001",
    scenario: Scenario = "everyday",
    days: Annotated[
        int | None,
        Option(help="Days to live.", show_default="3 on a simulated clock, a year on the wall clock"),
    ] = None,
    seed: Seed = 1,
    patient_id: Annotated[
        str | None, Option("--id", help="Their id on the service.", show_default="adult-001 for adult#001")
    ] = None,
    token: Token = None,
    token_file: TokenFile = None,
) -> None:
    """Attach a simglucose person to a service: in real time, or at full speed if its clock is simulated."""
    from choki.virtual.enrolment import id_for
    from choki.virtual.person import choose_world
    from trials.scenarios.schema import MAX_DAYS

    world = choose_world(patient, scenario, SIMULATED_DAYS if days is None else days, seed)
    with connect(service, token, token_file, patient_id or id_for(world.patient)) as (client, clock):
        print(
            f"{world.patient} is patient {client.patient} at {client.url}, on the {clock} clock.",
            file=sys.stderr,
        )
        if clock == "simulated":
            _at_full_speed(world, client, scenario, seed)
        else:  # today is partly gone, so the last day ends in one more
            longer = choose_world(patient, scenario, min((days or MAX_DAYS) + 1, MAX_DAYS), seed)
            _in_real_time(longer, client, days or MAX_DAYS)


def _at_full_speed(world: "World", client: ServiceClient, scenario: str, seed: int) -> None:
    from choki.virtual.enrolment import enrol
    from choki.virtual.person import VirtualPerson
    from choki.virtual.showing import on_constant_basal, print_beside, watch
    from choki.virtual.simulated import steps_over_http
    from controller_core.local_time import DAY_S

    newest_s = enrol(client, world.therapy)
    if newest_s >= world.start_s:  # a second run goes on from the next midnight
        world = replace(world, start_s=(newest_s // DAY_S + 1) * DAY_S)
    person = VirtualPerson(world)
    watch(person, steps_over_http(person, client))
    print_beside(person, on_constant_basal(person, scenario), seed)


def _in_real_time(world: "World", client: ServiceClient, days: int) -> None:
    from choki.virtual.real_time import arrive, wear
    from device_adapters.relay import PumpRelay
    from device_adapters.virtual.pump import VirtualPump

    with until_stopped():
        person = arrive(world, client, days)
        pump = VirtualPump(world.therapy, client.now_s)
        wear(person, client, pump, PumpRelay(client, pump).step)
