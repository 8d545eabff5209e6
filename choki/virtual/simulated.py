"""A virtual person and a service on the simulated clock, as fast as the two can go."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from choki.virtual.enrolment import announce_exercise
from choki.virtual.person import VirtualPerson
from device_adapters.client import ServiceClient
from device_adapters.ports import BasalCommand
from device_adapters.relay import Outbox, PumpRelay
from device_adapters.virtual.pump import VirtualPump
from trials.results import STEPS_PER_DAY


class Step(NamedTuple):
    """`command` is None while the link to the pump is down. `learned` is the service's word at midnight."""

    command: BasalCommand | None
    learned: Any = None


def steps_over_http(person: VirtualPerson, client: ServiceClient, learning: bool = True) -> Iterator[Step]:
    """Lives the days of a person whom the service knows, and yields after each five minutes."""
    client.simulated_s = person.now_s
    pump, outbox = VirtualPump(person.world.therapy, client.now_s), Outbox(client)
    relay = PumpRelay(client, pump, outbox)
    while person.step < person.steps:
        meals, boluses = person.act()
        announce_exercise(person, client)
        outbox.add([*meals, *boluses, *person.cgm.read()])
        outbox.flush()
        command = None if person.world.link_lost[person.step] else relay.step()
        before_u = pump.basal_given_u()
        client.simulated_s = person.next_s
        person.live(pump.basal_given_u() - before_u, sum(bolus.units for bolus in boluses), command)
        # Nothing happens on a timer on this clock, so the nightly learning has to be asked for.
        yield Step(command, client.learn() if learning and person.step % STEPS_PER_DAY == 0 else None)
