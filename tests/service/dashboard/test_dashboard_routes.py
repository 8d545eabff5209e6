import re

import pytest

from tests.support.dashboard import Person
from tests.support.service import START_S, in_process, stamp


@pytest.fixture(scope="module")
def admin(tmp_path_factory):
    with in_process(tmp_path_factory.mktemp("routes")) as client:
        yield client


@pytest.fixture
def patient(admin, request):
    made = Person(admin, request.node.originalname[5:60])
    made.set_up(-3000)
    return made


def test_the_page_and_its_files_need_no_token_and_forbid_other_hosts(admin):
    page = admin.get("/", headers={"Authorization": ""})
    policy = page.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert not re.search(r"unsafe|\*|http|data:", policy)
    for link in re.findall(r'(?:src|href)="([^"]+)"', page.text):
        file = admin.get(link, headers={"Authorization": ""})
        assert (link.startswith("static/"), file.status_code) == (True, 200)
        assert admin.get(link, headers={"If-None-Match": file.headers["ETag"]}).status_code == 304
    assert admin.get("/static/files.py").status_code == 404


@pytest.mark.parametrize("path", ["/dashboard/timeline", "/dashboard/profile", "/dashboard/compare"])
def test_the_data_needs_a_token_and_a_known_patient(admin, path):
    assert admin.get(path, headers={"Authorization": ""}).status_code == 401
    assert admin.get(path, params={"patient": "nobody"}).status_code == 404


def test_a_span_out_of_bounds_is_refused_by_name(patient):
    for path, name, value in (("timeline", "hours", 25), ("timeline", "until", "x"), ("profile", "days", 0)):
        refusal = patient.get(f"/dashboard/{path}", **{name: value})
        assert (refusal["status"], refusal["field"]) == (422, name)


def test_the_timeline_shows_what_ran_and_what_is_ahead(patient):
    patient.send("POST", "/delivery", {"time": stamp(-40), "rate_u_per_h": 2.5, "duration_min": 30})
    patient.send("POST", "/meal", {"time": stamp(30), "carbs_g": 20, "id": "ahead"})
    patient.read([-70, -5, 0], {-70: 200, -5: 20, 0: 100}.get)
    timeline = patient.get("/dashboard/timeline", hours=1)
    assert timeline["readings"] == [[START_S - 300, 39], [START_S, 100]]
    assert [edge - START_S for edge in timeline["basal"]["edges_s"]] == [-3600, -2400, -600, 0]
    assert timeline["basal"]["rate_u_per_h"] == [1, 2.5, 1]
    assert timeline["basal"]["reported"] == [False, True, False]
    assert [entry["id"] for entry in timeline["entries"]] == ["ahead"]
    assert [decision["id"] for decision in timeline["decisions"]] == [patient.get("/basal")["id"]]
    earlier = patient.get("/dashboard/timeline", hours=1, until=int(START_S) - 3600)
    assert (earlier["readings"], earlier["decisions"]) == ([[START_S - 4200, 200]], [])


def test_the_profile_follows_the_patients_own_clock(patient):
    assert patient.get("/dashboard/profile") is None
    midnight_in_rome = -9 * 60
    patient.read(
        range(midnight_in_rome - 360, 1, 5), lambda minute: 220 if minute < midnight_in_rome else 100
    )
    profile = patient.get("/dashboard/profile")
    assert [day["in_range"] for day in profile["days"]] == [100, 0]
    medians = dict(zip(profile["hour"], profile["percentiles_mg_dl"][2], strict=True))
    assert (medians[23], medians[1], medians[13]) == (220, 100, None)
    assert [target["field"] for target in profile["targets"] if not target["met"]] == [
        "in_range",
        "above_180",
    ]
    assert profile["covered_percent"] == pytest.approx(100 * 181 / (14 * 288))
