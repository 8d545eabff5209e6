import pytest

from controller_core.records import Boluses, History, TempBasals
from device_adapters.exports import estimate_therapy

HOUR_S = 3600


def boluses(*days):
    return Boluses.from_rows(((24 * day + hour) * HOUR_S, 8) for day in days for hour in (0, 8, 16))


def test_the_rules_of_thumb():
    deliveries = TempBasals.from_rows([(0, 0.25, 600), (HOUR_S, 0.75, 60)])  # the first is cut at the second
    therapy, notice = estimate_therapy(
        History(boluses=boluses(0, 1, 2), deliveries=deliveries), "Europe/Rome"
    )
    assert therapy.basal_u_per_h.values == (0.5,)
    assert therapy.isf_mg_dl_per_u.values == (1800 / 36,)
    assert therapy.carb_ratio_g_per_u.values == pytest.approx([500 / 36], abs=0.05)
    assert (therapy.advisory, therapy.max_basal_u_per_h, therapy.timezone) == (True, 0.5, "Europe/Rome")
    assert "12.0 U of basal and 24.0 U of boluses" in notice


def test_a_gap_in_the_record_is_not_a_time_without_insulin():
    assert estimate_therapy(History(boluses=boluses(0, 1, 30)))[0].isf_mg_dl_per_u.values == (1800 / 48,)


def test_without_insulin_it_says_so():
    assert "no insulin is recorded" in estimate_therapy(History())[1]
