"""A virtual person and a service on the wall clock: five minutes take five minutes."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from choki.long_running import Outages
from choki.virtual.enrolment import announce_exercise, enrol
from choki.virtual.person import VirtualPerson
from controller_core.decision import STEP_S
from controller_core.local_time import DAY_S
from device_adapters.client import ServiceClient
from device_adapters.ports import DeviceRecord
from device_adapters.relay import Outbox
from trials.results import STEPS_PER_DAY
from trials.world import World

POLL_S = 10.0

_log = logging.getLogger(__name__)


class WornPump(Protocol):
    def basal_given_u(self) -> float: ...

    def bolus(self, units: float) -> float: ...


def arrive(world: World, client: ServiceClient, days: int) -> VirtualPerson:
    """The person, with at most `days` to go. They have lived today (UTC) so far on their schedule.

    The service is sent what it has not heard of that, so that it can close the loop at once.
    """
    known_until_s, now_s = enrol(client, world.therapy), math.floor(client.now_s())
    step = int(now_s % DAY_S // STEP_S)
    person, outbox = VirtualPerson(replace(world, start_s=now_s - step * STEP_S)), Outbox(client)
    person.steps = min(person.steps, step + days * STEPS_PER_DAY)
    while person.step < step:
        records: list[DeviceRecord] = [*person.live_on_schedule(), *person.cgm.read()]
        outbox.add(record for record in records if record.time_s > known_until_s)
    outbox.flush()
    return person


def wear(
    person: VirtualPerson,
    client: ServiceClient,
    pump: WornPump,
    tend_pump: Callable[[], object],
    sleep: Callable[[float], None] = time.sleep,
) -> None:
    """Lives the person's remaining steps, through any outage. `tend_pump` is called every few seconds."""
    outbox, outages, absorbed_u = Outbox(client), Outages(), pump.basal_given_u()
    while person.step < person.steps:
        meals, boluses = person.act()
        bolus_u, readings = sum(pump.bolus(bolus.units) for bolus in boluses), person.cgm.read()
        outbox.add([*meals, *readings])
        for reading in readings:
            _log.info("%s: %.0f mg/dL", client.patient, reading.glucose_mg_dl)
        announced = False
        while (left_s := person.next_s - client.now_s()) > 0:
            with outages.tolerated():
                outbox.flush()
                if not announced:
                    announce_exercise(person, client)
                    announced = True
                if not person.world.link_lost[person.step]:
                    tend_pump()
            sleep(min(left_s, POLL_S))
        # After this machine has slept, the insulin is shared among the steps that were missed.
        basal_u = (pump.basal_given_u() - absorbed_u) / (1 + -left_s // STEP_S)
        absorbed_u += basal_u
        person.live(basal_u, bolus_u)
