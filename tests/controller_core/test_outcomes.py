import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller_core.daily_profile import daily_profile
from controller_core.errors import InvalidInput
from controller_core.outcomes import TARGETS, outcomes, reportable, sensor_outcomes
from controller_core.records import Readings
from device_adapters.exports import read_exports
from tests.support.samples import sample


def readings(*spells):
    """Spells of (first minute, minutes between readings, values)."""
    return Readings.from_rows(
        (60 * (start + every * index), value)
        for start, every, values in spells
        for index, value in enumerate(values)
    )


def test_each_limit_falls_on_its_own_side():
    found = outcomes([53.9, 54, 69.9, 70, 140, 140.1, 180, 180.1, 250, 250.1])
    shares = (
        found.below_54,
        found.below_70,
        found.in_tight_range,
        found.in_range,
        found.above_180,
        found.above_250,
    )
    assert shares == pytest.approx((10, 30, 20, 40, 30, 10))


def test_the_limits_in_mmol_fall_on_the_same_sides():
    found = sensor_outcomes(
        readings((0, 5, 18.016 * np.array([2.9, 3, 3.8, 3.9, 7.8, 7.9, 10, 10.1, 13.9, 14])))
    )
    shares = (
        found.below_54,
        found.below_70,
        found.in_tight_range,
        found.in_range,
        found.above_180,
        found.above_250,
    )
    assert shares == pytest.approx((10, 30, 20, 40, 30, 10))


def test_gri_weighs_each_band_and_stops_at_100():
    found = outcomes([50] * 1 + [60] * 2 + [100] * 83 + [200] * 10 + [300] * 4)
    assert (found.gri, found.gri_zone) == (pytest.approx(3 * 1 + 2.4 * 2 + 0.8 * 10 + 1.6 * 4), "B")
    assert (outcomes([0, 40]).gri, outcomes([0, 40]).gri_zone) == (100, "E")


@pytest.mark.parametrize(
    ("lowest", "highest", "zone"),
    [(90, 180, "A"), (89, 180, "Lower B"), (90, 181, "Upper B"), (70, 300, "B"), (69, 170, "Lower C"),
     (95, 301, "Upper C"), (69, 200, "Lower D"), (80, 301, "Upper D"), (69, 301, "E")],
)  # fmt: skip
def test_cvga_zones(lowest, highest, zone):
    assert outcomes([lowest] * 50 + [highest] * 50).cvga_zone == zone


@pytest.mark.parametrize(
    ("pattern", "events"),
    [
        ("..LL..", 0),
        ("..LLL..", 1),
        ("LLL", 1),
        ("LLL..LLL", 1),
        ("LLL...LLL", 2),
        ("LL.LL.LL", 0),
        ("LLL..L..LLL", 1),
    ],
)
def test_a_low_lasts_15_minutes_and_ends_after_15(pattern, events):
    assert outcomes([60 if step == "L" else 100 for step in pattern]).low_events == events


def test_a_gap_is_neither_in_nor_out_of_range_and_parts_two_lows():
    found = sensor_outcomes(readings((0, 5, [60] * 24), (600, 5, [60] * 12 + [100] * 12)))
    assert (found.below_70, found.coverage_percent, found.low_events) == pytest.approx((75, 100 / 3, 2))


def test_a_faster_sensor_does_not_count_for_more():
    found = sensor_outcomes(readings((0, 15, [100] * 96), (1440, 1, 200 + np.arange(1440) % 2)))
    assert found.in_range == pytest.approx(50, abs=0.5)


def test_error_codes_are_not_lows():
    found = sensor_outcomes(readings((0, 5, [100, 5, 101, 12, 102, 20])))
    assert (found.readings, found.cvga_low_mg_dl >= 39) == (4, True)
    with pytest.raises(InvalidInput, match="no glucose reading"):
        sensor_outcomes(readings((0, 5, [5, 9])))


@pytest.mark.parametrize("glucose", [[], [100, np.nan], [[100, 100]]])
def test_what_is_not_one_persons_glucose_is_refused(glucose):
    with pytest.raises(InvalidInput, match="glucose_mg_dl"):
        outcomes(glucose)


def test_daily_insulin_is_per_day():
    assert outcomes([100] * 576, insulin_u=80).daily_insulin_u == pytest.approx(40)


def test_a_target_is_not_met_at_its_limit():
    assert not any(target.met_by(target.percent) for target in TARGETS)
    assert [target.field for target in TARGETS if not target.met_by(0)] == ["in_range"]


@given(st.lists(st.tuples(st.integers(1, 7200), st.floats(13, 600)), min_size=1, max_size=60))
def test_shares_add_up_at_any_spacing(rows):
    gaps_s, glucose = np.array(rows).T
    found = sensor_outcomes(Readings(gaps_s.cumsum(), glucose))
    assert found.below_70 + found.in_range + found.above_180 == pytest.approx(100)
    assert 0 < found.coverage_percent <= 100
    assert 39 - 1e-9 <= found.mean_mg_dl <= max(39, glucose.max()) + 1e-9


# iglu finds lows on an interpolated grid, which can shorten one of just 15 minutes.
@pytest.mark.parametrize(("name", "lows_apart"), [("libreview_pro_us.csv", 0), ("dexcom_clarity_g6.csv", 1)])
def test_a_real_file_agrees_with_iglu(name, lows_apart):
    iglu, pandas = pytest.importorskip("iglu_python"), pytest.importorskip("pandas")
    real = reportable(read_exports([sample(name)], "UTC").history.readings)
    table = pandas.DataFrame(
        {"id": "a", "time": pandas.to_datetime(real.time_s, unit="s"), "gl": real.glucose_mg_dl}
    )
    theirs = {
        "mean_mg_dl": iglu.mean_glu(table)["mean"],
        "sd_mg_dl": iglu.sd_glu(table)["SD"],
        "cv_percent": iglu.cv_glu(table)["CV"],
        "gmi_percent": iglu.gmi(table)["GMI"],
        "gri": iglu.gri(table)["GRI"],
        "lbgi": iglu.lbgi(table)["LBGI"],
        "hbgi": iglu.hbgi(table)["HBGI"],
        "in_range": iglu.in_range_percent(table)["in_range_70_180"],
        **iglu.below_percent(table)[["below_54", "below_70"]],
        **iglu.above_percent(table)[["above_180", "above_250"]],
    }
    ours = sensor_outcomes(real)
    expected = {field: column.item() for field, column in theirs.items()}
    assert {field: getattr(ours, field) for field in theirs} == pytest.approx(expected, abs=0.005)
    episodes = iglu.episode_calculation(table).set_index(["type", "level"]).total_episodes
    assert abs(ours.low_events - episodes["hypo", "lv1"]) <= lows_apart
    assert ours.very_low_events == episodes["hypo", "lv2"]


def test_the_daily_profile_wraps_at_midnight_and_leaves_gaps():
    profile = daily_profile(np.array([86100.0, 0, 300, 43200]), np.array([100.0, 120, 200, 300]))
    medians = dict(zip(profile.hour, profile.glucose_mg_dl[2], strict=True))
    assert medians[0] == medians[24] == 120
    assert np.isnan([medians[6], medians[12]]).all()
