"""The closed loop: a batch of people, five minutes at a time."""

from collections.abc import Callable, Sequence

from controller_core.decide import learn
from controller_core.decision import LEARNING_WINDOW_S, STEP_S, Case, Model
from trials.arms import Arm, Participant
from trials.plants import Plant, PlantName, make_plant, plant_of
from trials.results import STEPS_PER_DAY
from trials.wearer import Wearer
from trials.world import World


def live(
    worlds: Sequence[World],
    arm: Arm,
    models: Sequence[Model | None] | None = None,
    *,
    learning: bool = False,
    plant: PlantName | None = None,
    on_day: Callable[[int], None] | None = None,
) -> list[Wearer]:
    """Runs worlds of one length to their end. With `learning`, each model is learned anew every midnight.

    `plant` is by default the JAX plant that the worlds were drawn for.
    `on_day` is told the number of people each time that they finish a day.
    """
    models = models or [None] * len(worlds)
    wearers = [Wearer(world, arm, model) for world, model in zip(worlds, models, strict=True)]
    bodies = make_plant(plant or plant_of(worlds[0].body), [world.body for world in worlds])
    _run(wearers, bodies, arm, learning, on_day)
    return wearers


def _run(
    wearers: Sequence[Wearer], bodies: Plant, arm: Arm, learning: bool, on_day: Callable[[int], None] | None
) -> None:
    participants = [Participant(wearer.world.patient, wearer.therapy) for wearer in wearers]
    proposer = arm.proposer(participants) if arm.proposer else None
    try:
        for step in range(len(wearers[0].world.carbs_g)):
            glucose = bodies.glucose_mg_dl()
            cases = [wearer.observe(step, mg_dl) for wearer, mg_dl in zip(wearers, glucose, strict=True)]
            orders = arm.orders(cases, proposer)
            bodies.step([wearer.deliver(order) for wearer, order in zip(wearers, orders, strict=True)])
            if (step + 1) % STEPS_PER_DAY == 0:
                for wearer in wearers if learning else ():
                    _learn(wearer, wearer.world.start_s + (step + 1) * STEP_S)
                if on_day:
                    on_day(len(wearers))
    finally:
        getattr(proposer, "close", lambda: None)()


def _learn(wearer: Wearer, now_s: float) -> None:
    history = wearer.ledger.between(now_s - LEARNING_WINDOW_S, now_s)
    case = Case(history, wearer.therapy, wearer.model, now_s)
    wearer.model = (wearer.arm.learner(case) if wearer.arm.learner else learn(*case)).model
