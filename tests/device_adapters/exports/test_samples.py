"""Real files, with their traps."""

import numpy as np
import pytest

from device_adapters.exports import read_exports
from tests.support.exports import skipped
from tests.support.samples import sample

# readings, mean mg/dL, grams, units of boluses
EXPECTED = {
    "azt1d_subject05.csv": (12_998, 134.6, 6302, 1203.5),
    "azt1d_subject08.csv": (8040, 160.1, 2448, 310.0),
    "azt1d_subject12.csv": (12_631, 135.6, 6761, 835.8),
    "t1d_uom_2307.zip": (8378, 165.7, 10_340, 714.3),
    "t1d_uom_2308.zip": (28_694, 125.3, 13_300.1, 1388.2),
    "nightscout_iaps.zip": (998, 167.6, 228, 77.0),
    "tidepool_omnipod_libre.json": (976, 141.3, 1118, 722.0),
    "dexcom_clarity_g6.csv": (5937, 138.2, 0, 244.5),
    "carelink_guardian.csv": (5509, 116.4, 2286, 320.0),
    "libreview_pro_us.csv": (1339, 126.1, 0, 0),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_totals(name):
    history = read_exports([sample(name)], assume_utc=True).history
    readings = history.readings
    totals = (
        len(readings),
        readings.glucose_mg_dl.mean(),
        history.meals.carbs_g.sum(),
        history.boluses.units.sum(),
    )
    assert totals == pytest.approx(EXPECTED[name], abs=0.06)


def test_clarity_keeps_its_five_minutes_through_daylight_saving():
    export = read_exports([sample("dexcom_clarity_g6.csv")], "Europe/Berlin")
    night = export.history.readings.between(1711843200, 1711850400)  # 31 March, 00:00 to 02:00 UTC
    assert len(night) == 24
    assert np.diff(night.time_s) == pytest.approx(300, abs=5)
    assert (export.history.readings.glucose_mg_dl == 39).sum() == 84
    assert skipped(export, "long-acting") == 21


def test_nightscout_cuts_its_temps_and_converts_its_profile():
    export = read_exports([sample("nightscout_iaps.zip")])
    deliveries = export.history.deliveries
    assert deliveries.rate_u_per_h @ deliveries.duration_min / 60 == pytest.approx(40.8, abs=0.05)
    assert export.therapy.isf_mg_dl_per_u.values == pytest.approx([8 * 18.016])
    assert export.timezone == "Europe/Moscow"


def test_azt1d_basal_is_unknown_before_it_is_recorded():
    history, therapy = read_exports([sample("azt1d_subject05.csv")], "UTC").person()
    assert str(np.datetime64(int(history.deliveries.time_s[0]), "s")).startswith("2023-12-30")
    assert 24 * therapy.basal_u_per_h.daily_mean() == pytest.approx(15.4, abs=0.1)


def test_two_people_are_refused():
    with pytest.raises(ValueError, match="one person's files"):
        read_exports([sample("azt1d_subject08.csv"), sample("azt1d_subject12.csv")], "UTC")
