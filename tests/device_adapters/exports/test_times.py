"""Zones, daylight saving, and the order of day and month."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller_core.errors import InvalidInput
from tests.support.exports import NOON, read


def csv(*times):
    return "time,glucose_mg_dl\n" + "".join(f'"{time}",{100 + n}\n' for n, time in enumerate(times))


def utc(export):
    return [f"{datetime.fromtimestamp(t, UTC):%Y-%m-%d %H:%M}" for t in export.history.readings.time_s]


@pytest.mark.parametrize(
    "written",
    [
        *(
            "2024-03-14T13:00:00",
            "2024-03-14 13:00",
            "2024/03/14 13:00:00",
            "14/03/2024 13:00",
            "3/14/24 1:00 PM",
        ),
        *(
            "14.03.2024 13.00",
            "14-Mar-2024 13:00",
            "Thu, March 14, 2024 at 1:00\u202fp.m.",
            "20240314T130000",
        ),
        *(
            "2024-03-14T12:00:00.000Z",
            "2024-03-14 07:00:00-05:00",
            "1710417600",
            "1710417600000",
            "45365.5416667",
        ),
    ],
)
def test_ways_to_write_a_time(tmp_path, written):
    assert read(tmp_path, csv(written), timezone="europe/rome").history.readings.time_s.tolist() == [NOON]


def test_local_times_need_a_zone_or_get_a_notice(tmp_path):
    with pytest.raises(InvalidInput, match="--timezone"):
        read(tmp_path, csv("2024-03-14 12:00"), timezone=None)
    export = read(tmp_path, csv("2024-03-14 12:00"), timezone=None, assume_utc=True)
    assert utc(export) == ["2024-03-14 12:00"]
    assert "read as UTC" in export.account.notices[0]
    assert not read(tmp_path, csv("2024-03-14T12:00Z"), timezone=None).account.notices


def test_an_unknown_zone_is_refused(tmp_path):
    with pytest.raises(InvalidInput, match="not a known zone"):
        read(tmp_path, csv("2024-03-14 12:00"), timezone="Rome")


@pytest.mark.parametrize("order", ["oldest first", "newest first", "sorted by the clock"])
@pytest.mark.parametrize("step_min", [5, 15])
@pytest.mark.parametrize(
    ("zone", "day"),
    [("Europe/Rome", "2024-10-26"), ("America/New_York", "2024-11-02"), ("Europe/Rome", "2024-03-30")],
)
def test_readings_survive_daylight_saving(tmp_path, zone, day, step_min, order):
    time_s = datetime.fromisoformat(f"{day}T18:02Z").timestamp() + 60 * np.arange(0, 18 * 60, step_min)
    truth = list(zip(time_s.tolist(), range(60, 60 + len(time_s)), strict=True))
    lines = [
        f"{datetime.fromtimestamp(t, ZoneInfo(zone)):%Y-%m-%d %H:%M},{glucose}\n" for t, glucose in truth
    ]
    lines = {"oldest first": lines, "newest first": lines[::-1], "sorted by the clock": sorted(lines)}[order]
    assert (
        read(tmp_path, "time,glucose_mg_dl\n" + "".join(lines), timezone=zone).history.readings.rows()
        == truth
    )


def test_rows_in_a_skipped_hour_cast_doubt_on_the_zone(tmp_path):
    export = read(tmp_path, csv("2024-03-31 01:55", "2024-03-31 02:05"), timezone="Europe/Rome")
    assert utc(export) == ["2024-03-31 00:55", "2024-03-31 01:05"]
    assert "is --timezone right" in export.account.notices[0]


@pytest.mark.parametrize(
    ("last", "first"),
    [("13/02/2024 10:00", "2024-02-01 10:00"), ("02/13/2024 10:00", "2024-01-02 10:00")],
)
def test_the_last_row_can_settle_the_order(tmp_path, last, first):
    assert utc(read(tmp_path, csv("01/02/2024 10:00", last)))[0] == first


def test_running_through_midnight_settles_the_order(tmp_path):
    assert utc(read(tmp_path, csv("01/02/2024 23:55", "01/03/2024 00:00")))[1] == "2024-01-03 00:00"


def test_another_file_of_the_format_settles_the_order(tmp_path):
    assert utc(read(tmp_path, csv("01/02/2024 10:00"), csv("13/02/2024 10:00")))[0] == "2024-02-01 10:00"


def test_an_unsettled_order_is_asked_for(tmp_path):
    with pytest.raises(InvalidInput, match=r"01/02/2024.*--date-order"):
        read(tmp_path, csv("01/02/2024 10:00"))
    assert utc(read(tmp_path, csv("01/02/2024 10:00"), date_order="month-first")) == ["2024-01-02 10:00"]


def test_mixed_orders_are_refused(tmp_path):
    with pytest.raises(InvalidInput, match="mixes"):
        read(tmp_path, csv("13/02/2024 10:00", "02/14/2024 10:00"))
