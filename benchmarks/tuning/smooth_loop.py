"""The closed loop of many people as a differentiable function of the controller's constants.

It runs the controller's own filter, forecast and cost. Unlike in a trial, the filter runs on instead of
starting each day afresh, CHoKI is asked every 20 minutes, a model never fades, the gate is its rules about
lows alone, and the solver takes two Newton steps from the last plan.
"""

from typing import NamedTuple

import numpy as np
from jax.ad_checkpoint import checkpoint_name

from benchmarks.tuning.lanes import BODIES, Days, Lane
from controller_core.numerics import Array, jax, jnp
from controller_core.optimiser import _brake, _lately
from controller_core.optimiser._scenarios import Insulin, Moment, frame, slope_of
from controller_core.optimiser.cost import BLOCKS, SCORED, Problem
from controller_core.optimiser.tuning import Tuning
from controller_core.predictor import _past, prior
from controller_core.predictor.forecast import BAND_OFFSET_MG_DL, Prediction, Predictor
from controller_core.predictor.memory import EVERY_STEPS, _recollect
from controller_core.predictor.outlook import Responses, outlook_of, regressor_of
from controller_core.predictor.timeline import Timeline
from controller_core.predictor.trend import features_of, trend_terms
from controller_core.safety import _ceilings
from controller_core.therapy import DEFAULT_TARGET_MG_DL
from trials.wearer import CORRECT_ABOVE_MG_DL, CORRECT_TO_MG_DL

MOST_SLOPE = 1.0  # of a person's risk index, for one move
_MOVES = len(BLOCKS)


class Run(NamedTuple):
    """Each is (people, steps). A move is a multiple of scheduled basal."""

    glucose_mg_dl: Array
    reading_mg_dl: Array
    move: Array
    bolus_u: Array


class _Mind(NamedTuple):
    """What one person's controller carries from step to step."""

    tracker: prior.Tracker
    lags: Array  # (2, 3): of surplus boluses, and of basal
    remembered: Array  # (3, steps): basal over the schedule, surplus boluses and meals
    lately: Array  # the fading sums of `Lately`, and of their weights
    given: Array  # in the last step, in mg/dL: basal over the schedule, bolus and meal
    readings: Array  # the last three
    since_low_s: Array
    moves: Array
    last: Array
    recollection: Array  # (2, horizons): CHoKI's correction and its doubt


def run(predictors: Predictor, tuning: Tuning, lanes: dict[str, Lane]) -> Run:
    """`lanes` holds the people of each of `BODIES`, and `predictors` all, in the order of the names."""
    names = sorted(lanes)
    edges = np.cumsum([len(lanes[name].settings) for name in names])[:-1]
    settings, days = jax.tree.map(lambda *parts: jnp.concatenate(parts), *(lanes[name][2:] for name in names))
    curves = _brake.curves_of(tuning)
    braking = BLOCKS @ curves.of_insulin
    scored = jax.vmap(_at_scored_steps)(predictors.responses)
    of_moves = BLOCKS @ predictors.responses.of_insulin[..., SCORED]
    gains = -predictors.responses.of_insulin[:, 0].min(axis=1)
    headrooms = 0 * gains if predictors.memory is None else jax.vmap(_lately.headroom)(predictors.memory)

    def act(mind, glucose, day, settings, predictor, responses, of_moves, gain, headroom, asks):
        (basal, stated_isf, ratio, highest, believed_isf), model = settings, predictor.prior
        isf = believed_isf if predictor.memory is None else stated_isf
        unit = basal * isf / 12
        reading = jnp.clip(glucose * day.sensor_gain + day.sensor_error_mg_dl, 39, 400)
        net, bolused, eaten = mind.given
        past = Timeline(reading, day.observed, net, eaten, eaten, unit, isf, day.clock_steps)
        belief, lags, recent = mind.tracker
        tracker = prior.Tracker(
            prior.filter_step(model, belief, prior.drive_of(model, past, lags))[0],
            prior.advance_lags(model, lags, net + eaten, eaten),
            prior.advance_recent(recent, reading, eaten),
        )
        lags = jax.vmap(_past.advance_insulin, (None, 0, 0))(
            model, mind.lags, jnp.stack((bolused - eaten, net))
        )

        high = day.corrects * (reading > CORRECT_ABOVE_MG_DL) * (day.bolused_g > 0)
        correction_u = high * (reading - CORRECT_TO_MG_DL) / stated_isf
        bolus_u = day.recorded_bolus_u + day.bolused_g / ratio + correction_u
        bolused, eaten = bolus_u * isf, day.announced_g * isf / ratio
        ahead = Timeline(*(jnp.reshape(row, 1) for row in (reading, 1, 0, bolused, eaten, unit, isf, 0)))

        def recollect() -> Array:
            regressor = regressor_of(predictor.responses, tracker.situation, day.clock_steps)
            envelopes, doubt = _recollect(predictor.memory, regressor)
            return jnp.stack((envelopes.mean, doubt))

        recollection = mind.recollection
        if predictor.memory is not None:
            recollection = checkpoint_name(
                jax.lax.stop_gradient(
                    jax.lax.cond(asks, lambda: jax.lax.stop_gradient(recollect()), lambda: mind.recollection)
                ),
                "kept",
            )
        situation = _past.with_surplus(tracker.situation, lags[0])
        trend, habit = trend_terms(predictor.trend, features_of(situation, day.clock_steps))
        spread = -recollection[1] * predictor.band[0, SCORED] * (100 + BAND_OFFSET_MG_DL)
        outlook = outlook_of(responses, situation, ahead)
        prediction = Prediction(outlook, None, trend, habit, recollection[0], None, spread)

        newest = jnp.stack((0 * eaten, bolused - eaten, eaten))[:, None]
        signs = jnp.append(_lately.signs_of(reading, mind.readings[-1], net / unit), 1)
        lately = _lately.DECAY * mind.lately + day.observed * signs
        remembered = jnp.hstack((mind.remembered[:, 1:], newest))
        moment = Moment(
            own=Insulin(unit * of_moves, (lags[1, :, None] * responses.of_lags[: prior.TAIL_IN]).sum(axis=0)),
            gain=gain,
            slow=Insulin(unit * braking, remembered[0] @ curves.of_past_insulin),
            lately=_lately.Lately(*(lately[:-1] / (lately[-1] + _lately.ORDINARY_STEPS)), headroom),
            slope_mg_dl=slope_of(tracker.recent),
            unfed_mg_dl=_brake.unfed_mg_dl(curves, tracker.recent, *remembered, tuning),
            reading_mg_dl=reading,
            target_mg_dl=DEFAULT_TARGET_MG_DL,
            withheld=lags[1].sum() < -unit,
            last=mind.last,
            scheduled=jnp.ones(_MOVES),
            highest=highest / basal,
        )
        moves, first = _solved(frame(prediction, moment, tuning).problem, mind.moves)
        since_low_s = jnp.where(reading < 70, 0, mind.since_low_s + 300)
        first = jnp.where(
            day.observed > 0, _gated(first, reading, mind.readings, since_low_s), jnp.minimum(first, 1)
        )
        move = _tamed(jnp.maximum(first - 0.0125 / basal, 0))  # half a pump step is rounded away
        net = (move - 1) * unit
        mind = _Mind(
            *(
                tracker,
                lags,
                remembered + np.outer([1, 0, 0], np.eye(_brake.REMEMBERED_STEPS)[-1]) * net,
                lately,
            ),
            *(jnp.stack((net, bolused, eaten)), jnp.append(mind.readings[1:], reading)),
            *(since_low_s, moves, move, recollection),
        )
        return mind, Run(glucose, reading, move, bolus_u)

    def by_body(whole):
        leaves, shape = jax.tree.flatten(whole)
        parts = zip(*(jnp.split(leaf, edges) for leaf in leaves), strict=True)
        return {name: jax.tree.unflatten(shape, part) for name, part in zip(names, parts, strict=True)}

    def glucose_of(states, day):
        own = by_body(day)
        return jnp.concatenate(
            [jax.vmap(BODIES[n].glucose_mg_dl)(states[n], lanes[n].parameters, own[n]) for n in names]
        )

    def step(carry, inputs):
        (states, minds), (index, day) = carry, inputs
        day = Days(*day)
        each = (minds, glucose_of(states, day), day, settings, predictors, scored, of_moves, gains, headrooms)
        minds, seen = jax.vmap(act, (0,) * 9 + (None,))(*each, index % EVERY_STEPS == 0)
        given = by_body((day, seen.move * settings[:, 0] / 12 + seen.bolus_u))
        states = {n: jax.vmap(BODIES[n].step)(states[n], lanes[n].parameters, *given[n]) for n in names}
        return (states, minds), seen

    states, table = {name: lanes[name].state for name in names}, jnp.stack(days).transpose(2, 0, 1)
    minds = jax.vmap(_first_mind)(predictors.prior, glucose_of(states, Days(*table[0])))
    step = jax.checkpoint(
        step, prevent_cse=False, policy=jax.checkpoint_policies.save_only_these_names("kept")
    )
    seen = jax.lax.scan(step, (states, minds), (jnp.arange(len(table)), table))[1]
    return Run(*(part.T for part in seen))


def _at_scored_steps(responses: Responses) -> Responses:
    """For a timeline ahead of one step, whose schedule stands for all."""
    responses = Responses(*(part[..., SCORED] for part in responses))
    first = {name: getattr(responses, name)[:1] for name in ("of_insulin", "of_carbs")}
    return responses._replace(**first, of_schedule=responses.of_schedule.sum(axis=0, keepdims=True))


def _first_mind(model: prior.Prior, glucose: Array) -> _Mind:
    tracker = prior.first_tracker(model)
    tracker = tracker._replace(recent=jnp.where(tracker.recent > 0, glucose, 0))
    past = (
        jnp.zeros((2, 3)),
        jnp.zeros((3, _brake.REMEMBERED_STEPS)),
        jnp.zeros(5),
        jnp.zeros(3),
        jnp.full(3, glucose),
    )
    return _Mind(
        tracker,
        *past,
        jnp.full((), 1e5),
        jnp.ones(_MOVES),
        jnp.ones(()),
        jnp.outer(jnp.arange(2.0), jnp.ones(len(SCORED))),
    )


@jax.custom_vjp
def _tamed(move: Array) -> Array:
    """Where a loop oscillates its gradient grows without bound, so it is held to a usual size."""
    return move


_tamed.defvjp(lambda move: (move, None), lambda _, slope: (jnp.clip(slope, -MOST_SLOPE, MOST_SLOPE),))


def _gated(move: Array, reading: Array, before: Array, since_low_s: Array) -> Array:
    fall = jnp.minimum(jnp.minimum((reading - before[0]) / 15, (reading - before[1]) / 10), 0)
    most = jnp.where(since_low_s < _ceilings.GENTLE_AFTER_LOW_S, _ceilings.GENTLE_AFTER_LOW, jnp.inf)
    most = jnp.where(since_low_s < _ceilings.NO_RAISE_AFTER_LOW_S, 1.0, most)
    return jnp.where(reading + 20 * fall < 70, 0.0, jnp.minimum(move, most))


def _solved(problem: Problem, moves: Array) -> tuple[Array, Array]:
    """The optimum, and its first move with the derivative that the implicit function theorem gives it."""

    def gradient_and_weights(p: Problem, moves: Array) -> tuple[Array, Array]:
        change = (moves[:, None] * p.effect).sum(axis=0)
        over, under = p.expected + change - p.high, p.low - p.cautious - change
        high, low = p.high_weights * (over > 0), p.low_weights * (under > 0)
        slope = p.aim_weights * (p.expected + change - p.aim) + high * over - low * under
        return (p.effect * slope).sum(axis=1) + p.effort_weights * (
            moves - p.usual
        ), p.aim_weights + high + low

    fixed = jax.lax.stop_gradient(problem)

    def newton(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        moves = carry[0]
        gradient, weights = gradient_and_weights(fixed, moves)
        free = ((moves > 0) | (gradient < 0)) & ((moves < fixed.highest) | (gradient > 0))
        hessian = (fixed.effect * weights) @ fixed.effect.T + np.eye(_MOVES) * fixed.effort_weights
        sides = jnp.column_stack((gradient, np.eye(_MOVES)[0])) * free[:, None]
        table = jnp.hstack((jnp.where(free[:, None] & free, hessian, np.eye(_MOVES)), sides))
        for k in range(_MOVES):
            row = table[k] / table[k, k]
            table = jnp.where((np.arange(_MOVES) == k)[:, None], row, table - table[:, k, None] * row)
        return jnp.clip(moves - table[:, -2], 0, fixed.highest), table[:, -1]

    start = (jnp.clip(jax.lax.stop_gradient(moves), 0, fixed.highest), jnp.zeros(_MOVES))
    moves, row = (checkpoint_name(part, "kept") for part in jax.lax.fori_loop(0, 2, newton, start))
    held = jnp.where(moves >= fixed.highest, problem.highest, moves)
    inside = (moves[0] > 0) & (moves[0] < fixed.highest[0])
    shift = -(inside * row * gradient_and_weights(problem, held)[0]).sum()
    return moves, held[0] + shift - jax.lax.stop_gradient(shift)
