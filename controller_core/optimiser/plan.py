"""From the filtered state and the records to the MPC's problem."""

from itertools import pairwise
from typing import Any, NamedTuple

from controller_core.numerics import Array, jax, jnp
from controller_core.optimiser import _brake, _scenarios
from controller_core.optimiser._lately import headroom, lately
from controller_core.optimiser.cost import BLOCK_EDGES_STEPS, BLOCK_STEPS, BLOCKS, SCORED, Problem
from controller_core.optimiser.tuning import Tuning
from controller_core.predictor._past import Filtered
from controller_core.predictor.forecast import Prediction, Predictor
from controller_core.predictor.memory import TO_STEPS
from controller_core.predictor.prior import TAIL_IN, first_tracker
from controller_core.predictor.timeline import STEP_H, Timeline

NO_RAISE_UNDER_MG_DL = _scenarios.NO_RAISE_UNDER_MG_DL


class Limits(NamedTuple):
    mean_basal_u_per_h: Any  # the unit of a move
    max_basal_u_per_h: Any
    target_mg_dl: Any


class Setting(NamedTuple):
    """A problem, and what turns its moves into forecasts for every step."""

    problem: Problem
    effect: Array  # (moves, steps)
    of_schedule: Array  # the effect of scheduled basal
    cautious: Array  # under scheduled basal
    reading_mg_dl: Array
    brake: Any = jnp.inf  # the highest first move that can be stopped in time
    last: Any = 1.0  # the move that ran until the newest reading


def set_up(
    predictor: Predictor,
    prediction: Prediction,
    ahead: Timeline,
    limits: Limits,
    tuning: Tuning,
    past: tuple[Timeline, Filtered] | None = None,
    prepared: tuple[_brake.Curves, Array] | None = None,
) -> Setting:
    """`past` is the last day and the filter at its end. Without it, the day was level and quiet.

    `prepared` are the brake's curves and the model's headroom, which are the same at every moment.
    """
    behind, now = past or _quiet_past(predictor, ahead)
    curves, room = prepared or (_brake.curves_of(tuning), headroom(predictor.memory))
    responses, reading_mg_dl = predictor.responses, ahead.glucose_mg_dl[0]
    move_mg_dl = limits.mean_basal_u_per_h * STEP_H * ahead.isf_mg_dl_per_u
    moves_mg_dl = move_mg_dl * BLOCKS
    effect = jnp.stack([move_mg_dl[a:b] @ responses.of_insulin[a:b] for a, b in pairwise(BLOCK_EDGES_STEPS)])
    of_schedule = ahead.scheduled_mg_dl @ responses.of_insulin

    # Insulin since the newest reading counts as given at once. A meal that is not yet due counts for nothing.
    fresh_mg_dl, eaten_mg_dl = ahead.basal_mg_dl.sum(), ahead.carbs_mg_dl[0]
    basal_mg_dl, surplus_mg_dl, carbs_mg_dl = (
        jnp.append(row, newest)[-_brake.REMEMBERED_STEPS :]
        for row, newest in (
            (behind.basal_mg_dl, fresh_mg_dl),
            (behind.bolus_mg_dl - behind.carbs_mg_dl, ahead.bolus_mg_dl.sum() - eaten_mg_dl),
            (behind.carbs_mg_dl, eaten_mg_dl),
        )
    )
    to_act = now.basal_lags @ responses.of_lags[:TAIL_IN] + ahead.basal_mg_dl @ responses.of_insulin
    past_move_mg_dl = limits.mean_basal_u_per_h * STEP_H * behind.isf_mg_dl_per_u
    means = now.situation.recent
    moment = _scenarios.Moment(
        own=_scenarios.Insulin(effect[:, SCORED], to_act[SCORED]),
        gain=-responses.of_insulin[0].min(),
        slow=_scenarios.Insulin(moves_mg_dl @ curves.of_insulin, basal_mg_dl @ curves.of_past_insulin),
        unfed_mg_dl=_brake.unfed_mg_dl(curves, means, basal_mg_dl, surplus_mg_dl, carbs_mg_dl, tuning),
        lately=lately(behind.glucose_mg_dl, behind.observed, behind.basal_mg_dl / past_move_mg_dl, room),
        reading_mg_dl=reading_mg_dl,
        slope_mg_dl=_scenarios.slope_of(means),
        target_mg_dl=limits.target_mg_dl,
        withheld=now.basal_lags.sum() + fresh_mg_dl < -move_mg_dl[0],
        last=(behind.basal_mg_dl[-1] + behind.scheduled_mg_dl[-1]) / past_move_mg_dl[-1],
        scheduled=(ahead.scheduled_mg_dl / move_mg_dl) @ BLOCKS.T / BLOCK_STEPS,
        highest=limits.max_basal_u_per_h / limits.mean_basal_u_per_h,
    )
    scored = jax.tree.map(lambda part: part[SCORED] if part.shape == move_mg_dl.shape else part, prediction)
    problem, cautious, brake = _scenarios.frame(scored, moment, tuning)
    cautious = reading_mg_dl + (cautious - reading_mg_dl) @ TO_STEPS
    sensitivity = prediction.outlook.sensitivity
    return Setting(
        problem, sensitivity * effect, sensitivity * of_schedule, cautious, reading_mg_dl, brake, moment.last
    )


def _quiet_past(predictor: Predictor, ahead: Timeline) -> tuple[Timeline, Filtered]:
    nothing, no_lags = jnp.zeros(_brake.REMEMBERED_STEPS), jnp.zeros(TAIL_IN)
    behind = Timeline(*(nothing + row[0] for row in ahead))
    situation = first_tracker(predictor.prior).situation
    situation = situation._replace(recent=jnp.full_like(situation.recent, ahead.glucose_mg_dl[0]))
    behind = behind._replace(basal_mg_dl=nothing, bolus_mg_dl=nothing, carbs_mg_dl=nothing)
    return behind, Filtered(situation, no_lags, no_lags)
