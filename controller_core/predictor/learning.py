"""Learning from stored history. The newest days are held out, and judge the new model against the old."""

from dataclasses import replace

import numpy as np

from controller_core.decision import LEARNING_WINDOW_S, STEP_S, Learned, Reason
from controller_core.predictor import fitting
from controller_core.predictor.forecast import band_scale
from controller_core.predictor.hindsight import ORIGINS, Hindsight, corrections, look_back
from controller_core.predictor.memory import HORIZONS_STEPS
from controller_core.predictor.model import DAY_ONE_BAND, AdaptiveModel, day_one_model
from controller_core.predictor.parameters import offsets_of, values_of
from controller_core.predictor.timeline import DAY_STEPS, Scale, Timeline, lay_out
from controller_core.readings import usable
from controller_core.records import Floats, History
from controller_core.therapy import Therapy

STEPS = fitting.DAYS * DAY_STEPS
HELD_OUT_SHARE = 1 / 7
HELD_OUT_STEPS = (DAY_STEPS // 4, 2 * DAY_STEPS)
MIN_DAYS = 0.5
MIN_FORECASTS = 3
JUDGED_MIN = (30, 60, 120)
# The person's own band counts as much as day one's once it rests on this many forecasts.
BAND_HALF_POINTS = 40

_JUDGED = np.isin(5 * HORIZONS_STEPS, JUDGED_MIN)


def learn(history: History, therapy: Therapy, current: AdaptiveModel | None, now_s: float) -> Learned:
    readings = usable(history.readings, now_s - LEARNING_WINDOW_S, now_s)
    if len(readings) == 0:
        return _too_little(current, 0.0)
    start_s = readings.time_s[-1] - STEPS * STEP_S

    def rows_under(scale: Scale | None) -> Floats:
        rows = lay_out(history, readings, therapy, scale, start_s, STEPS, now_s)
        # A step that began before the window holds records which the caller need not have supplied.
        rows[1:5, : max(int(np.ceil((now_s - LEARNING_WINDOW_S - start_s) / STEP_S)), 0)] = 0
        return rows

    rows = rows_under(None)
    observed = Timeline(*rows).observed
    split = STEPS - int(np.clip(HELD_OUT_SHARE * (STEPS - observed.argmax()), *HELD_OUT_STEPS))
    days = float((np.convolve(observed[:split], np.ones(3), "same") > 0).sum() / DAY_STEPS)
    if days < MIN_DAYS:
        return _too_little(current, days)

    old = current or day_one_model()
    new, seen = _fit(rows, split, old)
    new = replace(new, days=days, learned_under=Scale.of(therapy))
    judged = (split <= ORIGINS) & seen.known[:, _JUDGED].all(axis=1)
    if judged.sum() < MIN_FORECASTS:
        message = "The newest readings have too many gaps to test a new model on, so nothing changes."
        return Learned(current, False, Reason("too_little_data", message, {"days": days}))

    old_rows = rows if old.learned_under in (None, new.learned_under) else rows_under(old.learned_under)
    scores = {
        "adaptive": _rmse(new, seen, judged),
        "prior": _rmse(None, seen, judged),
        "previous": _rmse(old, look_back(old.predictor, old_rows), judged),
        "persistence": _rmse(None, seen._replace(forecasts_mg_dl=rows[0, ORIGINS, None]), judged),
    }
    new_rmse, old_rmse = float(scores["adaptive"].mean()), float(scores["previous"].mean())
    if not np.isfinite(new_rmse):
        return Learned(
            current, False, Reason("model_kept", "The fit did not give numbers, so nothing changes.")
        )
    numbers = {"new_rmse_mg_dl": new_rmse, "old_rmse_mg_dl": old_rmse, "days": days}
    errors = (
        f"On the last {(STEPS - split) / 12:.0f} h it erred by {new_rmse:.1f} mg/dL, against {old_rmse:.1f}."
    )
    if new_rmse > old_rmse:
        return Learned(current, False, Reason("model_kept", f"The new model is not used. {errors}", numbers))
    table = {
        name: dict(zip(map(str, JUDGED_MIN), row.round(2).tolist(), strict=True))
        for name, row in scores.items()
    }
    reason = Reason("model_accepted", f"The new model is in use. {errors}", numbers)
    return Learned(replace(new, rmse_mg_dl=table), True, reason)


def _fit(rows: Floats, split: int, old: AdaptiveModel) -> tuple[AdaptiveModel, Hindsight]:
    """A model from the steps before `split`, and its prior's forecasts over all of them."""
    earlier = np.roll(rows, STEPS - split, axis=1)
    earlier[1:5, : STEPS - split] = 0
    days = earlier.reshape(len(rows), fitting.DAYS, DAY_STEPS).swapaxes(0, 1)
    model = replace(day_one_model(), values=values_of(fitting.fit(offsets_of(old.values), days)))

    seen = look_back(model.predictor, rows)
    stored = (ORIGINS + HORIZONS_STEPS[-1] < split) & seen.known.all(axis=1)
    inputs, forecasts, followed = (
        seen.regressors[stored],
        seen.forecasts_mg_dl[stored],
        seen.followed_mg_dl[stored],
    )
    model = replace(model, inputs=_single(inputs), errors_mg_dl=_single(followed - forecasts))
    if not stored.any():
        return model, seen

    forecasts = forecasts + corrections(model.predictor.memory, inputs, ORIGINS[stored], ORIGINS[stored])
    own = np.quantile((followed - forecasts) / band_scale(forecasts), [0.1, 0.9], axis=0)
    own = np.array([np.minimum(own[0], 0), np.maximum(own[1], 0)])
    share = len(inputs) ** 2 / (len(inputs) ** 2 + BAND_HALF_POINTS**2)
    return replace(model, band=share * own + (1 - share) * DAY_ONE_BAND), seen


def _rmse(model: AdaptiveModel | None, seen: Hindsight, judged: Floats) -> Floats:
    """At each of `JUDGED_MIN`, with the model's CHoKI if one is given."""
    errors = (seen.followed_mg_dl - seen.forecasts_mg_dl)[judged]
    if model:
        errors -= corrections(model.predictor.memory, seen.regressors[judged], ORIGINS[judged], np.zeros(0))
    rmse: Floats = np.sqrt((errors[:, _JUDGED] ** 2).mean(axis=0))
    return rmse


def _single(table: Floats) -> Floats:
    return table.astype(np.float32).astype(np.float64)


def _too_little(current: AdaptiveModel | None, days: float) -> Learned:
    message = f"Learning needs about {24 * MIN_DAYS + 6:.0f} hours of readings, so nothing changes yet."
    return Learned(current, False, Reason("too_little_data", message, {"days": days}))
