"""Each row of the table in cases.md, and what depends on the sender and on advisory use."""

import json
import re
from pathlib import Path

import pytest

from service.access.roles import Role
from service.times import parse_time
from tests.support.nightscout import profile, treatment
from tests.support.service import START_S, THERAPY, stamp

PAGE = Path(__file__).with_name("cases.md").read_text("utf-8")
TABLE = PAGE.split("| case | collection | documents | what counts | told |\n|---|---|---|---|---|\n")[1]
ROWS = [[cell.strip() for cell in line.strip("|").split("|")] for line in TABLE.split("\n\n")[0].splitlines()]
AMOUNTS = {
    "readings": "reading {glucose:g}",
    "meter_readings": "finger stick {glucose:g}",
    "meals": "meal {carbs_g:g} g",
    "boluses": "bolus {units:g} U",
    "deliveries": "basal {rate_u_per_h:g} U/h",
}
MORE = {
    "source": " from {source}",
    "noisy": " noisy",
    "duration_min": " over {duration_min:g} min",
    "treats_low": " for a low",
}


def in_words(history, now_minute):
    said = []
    for part, amount in AMOUNTS.items():
        found = []
        for record in history[part]:
            words = (amount + "".join(text for field, text in MORE.items() if record.get(field))).format(
                **record
            )
            minute = (parse_time("", record["time"]) - START_S) / 60 - now_minute
            found.append((minute, words + (f" at {minute:g}" if minute else "")))
        said += [words for _, words in sorted(found)]
    for one in history["overrides"]:
        percent, target = one.get("insulin_percent"), one["target_mg_dl"]
        numbers = (f" {percent:g}%" if percent else "") + (f" {target:g}" if target else "")
        said.append(f"{one['kind']}{numbers} for {one['duration_min']:g} min")
    return "; ".join(said) or "nothing"


@pytest.mark.parametrize(
    ("case", "collection", "documents", "counts", "told"), ROWS, ids=[row[0] for row in ROWS]
)
def test_each_case(uploader, case, collection, documents, counts, told):
    app, field = uploader(Role.UPLOADER), "dateString" if collection == "entries" else "created_at"
    sent = [json.loads(text) for text in re.findall(r"`(.*?)`", documents)]
    sent = [{field: stamp(app.minute + document.pop("at", 0)), **document} for document in sent]
    for _ in ("sent", "sent again"):
        answers = [app("POST", collection, document)[0] for document in sent]
        assert in_words(app.api("GET", "/history"), app.minute) == counts
        assert any("setAside" in answer for answer in answers) == bool(app.problems()) == (told == "yes")


def need(app):
    return {
        one["kind"]: one.get("insulin_percent") or one["target_mg_dl"]
        for one in app.api("GET", "/status")["overrides"]
    }


def switch(minute, percentage):
    return treatment(minute, "Profile Switch", percentage=percentage, duration=600)


def test_an_apps_wish_for_more_insulin_ends_when_dosing_starts(app):
    low_target = treatment(590, "Temporary Target", targetTop=90, targetBottom=90, duration=600)
    app("POST", "treatments", [switch(590, 150), low_target])
    assert need(app) == {"insulin": 150, "target": 90} and app.problems() == []
    app.api("PUT", "/therapy", THERAPY | {"advisory": False})
    assert need(app) == {}
    app.minute = 610
    (answer,) = app("POST", "treatments", switch(605, 130))
    assert need(app) == {} and "only in advisory use" in answer["setAside"]
    half = treatment(
        608, "Temporary Override", insulinNeedsScaleFactor=0.5, correctionRange=[100, 110], duration=60
    )
    app("POST", "treatments", half)
    assert app.api("GET", "/override").items() >= {"insulin_percent": 50, "target_mg_dl": None}.items()


def test_an_app_ends_none_of_the_persons_overrides_and_the_lower_need_counts(app):
    app.api("POST", "/override", {"kind": "insulin", "insulin_percent": 60, "duration_min": 300}, minute=500)
    app.api("POST", "/override", {"kind": "exercise", "duration_min": 300}, minute=500)
    target = treatment(520, "Temporary Target", targetTop=120, targetBottom=120, duration=200)
    app("POST", "treatments", [switch(510, 80), switch(530, 100), target])
    assert need(app) == {"insulin": 60, "exercise": None}
    app("POST", "treatments", switch(590, 30) | {"duration": 20})
    assert need(app)["insulin"] == 30
    app.minute = 615
    assert need(app)["insulin"] == 60


def test_an_uploaders_profile_shapes_advice_and_never_a_limit_or_a_dosing_therapy(uploader):
    app = uploader(Role.UPLOADER)
    app("POST", "profile", profile(1, basal=2) | {"loopSettings": {"maximumBasalRatePerHour": 3}})
    assert (
        app.api("GET", "/therapy").items()
        >= {"basal_u_per_h": 2, "max_basal_u_per_h": 4, "advisory": True}.items()
    )
    dosing = app.api("PUT", "/therapy", THERAPY | {"advisory": False})
    (answer,) = app("POST", "profile", profile(2, basal=3))
    assert "may not change" in answer["setAside"] and app.api("GET", "/therapy") == dosing


@pytest.mark.parametrize(
    ("sent", "zone"),
    [
        ("GMT+0530", "Asia/Kolkata"),
        ("GMT+05:45", "Asia/Kathmandu"),
        ("GMT-5", "Etc/GMT+5"),
        ("ETC/GMT-5", "Etc/GMT-5"),
    ],
)
def test_a_profile_brings_its_zone_and_its_targets_by_time_of_day(app, sent, zone):
    document = profile(1, timezone=sent)
    document["store"]["Default"]["target_low"].append({"time": "22:00", "value": 120})
    app("POST", "profile", document)
    therapy = app.api("GET", "/therapy")
    assert therapy["timezone"] == zone
    assert therapy["target_schedule"] == [{"start": "00:00", "value": 110}, {"start": "22:00", "value": 120}]


def test_tconnectsyncs_alarm_levels_are_no_target(app):
    sent = profile(1, target_low=70, target_high=110) | {"enteredBy": "Pump (tconnectsync)"}
    assert "alarm levels" in app("POST", "profile", sent)[0]["setAside"]
    assert app.api("GET", "/therapy")["target_mg_dl"] == 115


def test_iaps_deletes_a_meal_with_its_equivalents(app):
    made = {"creation_date": "2025-03-01T18:00:00.000Z"}
    app(
        "POST",
        "treatments",
        [treatment(600 + 60 * n, "Carb Correction", carbs=9, id=f"u{n}", **made) for n in range(3)],
    )
    app(
        "DELETE",
        f"treatments.json?find[carbs][$exists]=true&find[creation_date][$eq]={made['creation_date']}",
    )
    assert app.counted("meals") == []
