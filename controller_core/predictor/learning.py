"""Learning from stored history. The newest days are held out, and judge the new model against the old."""

from dataclasses import replace

import numpy as np

from controller_core.decision import LEARNING_WINDOW_S, STEP_S, Learned, Reason
from controller_core.predictor import _holder, _trust, fitting
from controller_core.predictor.forecast import band_scale
from controller_core.predictor.hindsight import Hindsight, _recollections, covered_steps, look_back, recalled
from controller_core.predictor.memory import HORIZONS_STEPS
from controller_core.predictor.model import DAY_ONE_BAND, AdaptiveModel, day_one_model
from controller_core.predictor.parameters import DAY_ONE, offsets_of, values_of
from controller_core.predictor.timeline import DAY_STEPS, RECORDED_ROWS, Scale, lay_out
from controller_core.predictor.trend import INSULIN_FEATURES, fit_trend, no_trend, trend_terms
from controller_core.readings import usable
from controller_core.records import Floats, History
from controller_core.therapy import Therapy

STEPS = fitting.DAYS * DAY_STEPS
HELD_OUT_SHARE = 1 / 7
HELD_OUT_STEPS = (DAY_STEPS // 4, 2 * DAY_STEPS)
# Of the fit. A nightly one starts from the last, and tomorrow's carries on.
COLD_STEPS, WARM_STEPS = 40, 12
MIN_DAYS = 0.5
MIN_FORECASTS = 3
JUDGED_MIN = (30, 60, 120)
# The person's own band counts as much as day one's once it rests on this many forecasts.
BAND_HALF_POINTS = 80

_JUDGED = np.isin(5 * HORIZONS_STEPS, JUDGED_MIN)


def learn(history: History, therapy: Therapy, current: AdaptiveModel | None, now_s: float) -> Learned:
    readings = usable(history.readings, now_s - LEARNING_WINDOW_S, now_s)
    if len(readings) == 0:
        return _too_little(current, 0.0)
    start_s = readings.time_s[-1] - STEPS * STEP_S

    def rows_under(scale: Scale | None) -> Floats:
        rows = lay_out(history, readings, therapy, scale, start_s, STEPS, now_s)
        # A step that began before the window holds records which the caller need not have supplied.
        rows[RECORDED_ROWS, : max(int(np.ceil((now_s - LEARNING_WINDOW_S - start_s) / STEP_S)), 0)] = 0
        return rows

    rows, scale = rows_under(None), Scale.of(therapy)
    observed = rows[1]
    split = STEPS - int(np.clip(HELD_OUT_SHARE * (STEPS - observed.argmax()), *HELD_OUT_STEPS))
    days = float(covered_steps(observed[:split]).sum() / DAY_STEPS)
    if days < MIN_DAYS:
        return _too_little(current, days)

    old = current or day_one_model()
    values, trend = _fit_prior(rows, split, old), no_trend(len(HORIZONS_STEPS))
    new = replace(day_one_model(), values=values, trend=trend, days=days, learned_under=scale)
    seen = look_back(new.predictor, rows)
    judged = (seen.origins >= split) & seen.known[:, _JUDGED].all(axis=1)
    if judged.sum() < MIN_FORECASTS:
        message = "The newest readings have too many gaps to test a new model on, so nothing changes."
        return Learned(current, False, Reason("too_little_data", message, {"days": days}))
    new = _fit_errors(new, seen.where((seen.origins + HORIZONS_STEPS[-1] < split) & seen.known.all(axis=1)))
    new = replace(new, usual_bias=_trust.usual_bias(new.predictor, rows))

    old_scale = old._scale_for(therapy)
    old_rows = rows if old_scale in (None, scale) else rows_under(old_scale)
    seen, old_seen = seen.where(judged), look_back(old.predictor, old_rows, split).where(judged)
    forecasts = {
        "adaptive": _corrected(new, seen),
        "prior": _trended(new, seen),
        "previous": _corrected(old, old_seen),
        "persistence": seen.last_mg_dl,
    }
    rmse = {
        name: np.sqrt(((seen.followed_mg_dl - made) ** 2).mean(axis=0))[_JUDGED]
        for name, made in forecasts.items()
    }
    return _verdict(current, new, rmse, held_out_h=(STEPS - split) * STEP_S / 3600)


def _fit_prior(rows: Floats, split: int, old: AdaptiveModel) -> Floats:
    earlier = np.roll(rows, STEPS - split, axis=1)
    earlier[RECORDED_ROWS, : STEPS - split] = 0
    start, steps = (offsets_of(old.values), WARM_STEPS) if old.days else (DAY_ONE, COLD_STEPS)
    return values_of(fitting.fit(start, earlier, steps))


def _fit_errors(model: AdaptiveModel, seen: Hindsight) -> AdaptiveModel:
    """The trend in the prior's errors, CHoKI's memory of the rest, and the band around what they leave."""
    points = len(seen.origins)
    if points == 0:
        return model
    of_insulin = np.asarray(model.predictor.responses.of_lags)[:INSULIN_FEATURES, HORIZONS_STEPS - 1]
    model = replace(
        model, trend=fit_trend(seen.features, seen.followed_mg_dl - seen.forecasts_mg_dl, of_insulin)
    )
    memory = np.hstack((seen.regressors, seen.followed_mg_dl - _trended(model, seen))).astype(np.float32)
    kernel, exponents = _holder.fit(memory, seen.origins)
    model = replace(model, memory=memory, kernel=kernel, exponents=exponents)

    correction, doubt = _recollections(model.predictor.memory, seen, leave_out=True)
    forecasts = _trended(model, seen) + correction
    errors = (seen.followed_mg_dl - forecasts) / (doubt * band_scale(forecasts))
    low, high = np.quantile(errors, [0.1, 0.9], axis=0)
    share = points**2 / (points**2 + BAND_HALF_POINTS**2)
    return replace(
        model, band=share * np.array([low.clip(max=0), high.clip(min=0)]) + (1 - share) * DAY_ONE_BAND
    )


def _trended(model: AdaptiveModel, seen: Hindsight) -> Floats:
    forecasts: Floats = seen.forecasts_mg_dl + np.sum(trend_terms(model.trend, seen.features), axis=0)
    return forecasts


def _corrected(model: AdaptiveModel, seen: Hindsight) -> Floats:
    return _trended(model, seen) + recalled(model.predictor.memory, seen)


def _verdict(
    current: AdaptiveModel | None, new: AdaptiveModel, rmse_mg_dl: dict[str, Floats], held_out_h: float
) -> Learned:
    if not all(np.isfinite(row).all() for row in rmse_mg_dl.values()):
        return Learned(current, False, Reason("model_kept", "The fit gave no numbers, so nothing changes."))
    new_rmse, old_rmse = float(rmse_mg_dl["adaptive"].mean()), float(rmse_mg_dl["previous"].mean())
    numbers = {"new_rmse_mg_dl": new_rmse, "old_rmse_mg_dl": old_rmse, "days": new.days}
    errors = (
        f"On the last {held_out_h:.0f} h it erred by {new_rmse:.1f} mg/dL, the old by {old_rmse:.1f} mg/dL."
    )
    if new_rmse > old_rmse:
        return Learned(current, False, Reason("model_kept", f"The new model is not used. {errors}", numbers))
    horizons = [str(minutes) for minutes in JUDGED_MIN]
    table = {
        name: dict(zip(horizons, row.round(2).tolist(), strict=True)) for name, row in rmse_mg_dl.items()
    }
    reason = Reason("model_accepted", f"The new model is in use. {errors}", numbers)
    return Learned(replace(new, rmse_mg_dl=table), True, reason)


def _too_little(current: AdaptiveModel | None, days: float) -> Learned:
    message = f"Learning needs about {24 * MIN_DAYS + 6:.0f} hours of readings, so nothing changes yet."
    return Learned(current, False, Reason("too_little_data", message, {"days": days}))
