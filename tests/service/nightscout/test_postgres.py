import pytest

from tests.support.nightscout import entry, profile, treatment
from tests.support.postgres import postgres_server, programs
from tests.support.service import in_process, stamp


@pytest.fixture
def admin(tmp_path):
    if programs() is None:
        pytest.skip("PostgreSQL is not installed")
    with postgres_server() as new_database, in_process(tmp_path, database=new_database()) as client:
        yield client


def test_uploads_queries_and_deletions_work_on_postgres_whatever_the_text(app):
    odd = "\0\\%_é'"
    meal = treatment(590, odd, carbs=30, id=odd)
    app("POST", "treatments", [meal, treatment(580, "Bolus", insulin=odd), meal | {"carbs": 35}])
    app("POST", "profile", profile(timezone=odd))
    app.api("POST", "/cgm-reading", {"time": stamp(595), "glucose": 90})
    app("POST", "entries", [entry(600, 100), entry(600, 105), entry(590, type=odd)])
    assert [one["sgv"] for one in app("GET", "entries/sgv.json")] == [105, 90]
    assert (app.counted("meals"), len(app.problems())) == ([35], 2)
    assert app("GET", "treatments", params={"find[_id]": odd}) == []
    assert app("DELETE", "treatments", params={"find[id]": odd})["n"] == 1
    assert app.counted("meals") == []
    app.api("POST", "/bolus", {"time": stamp(590), "units": 2})
    app.api("POST", "/meal", [{"time": stamp(minute), "carbs_g": 20} for minute in (570, 595)])
    served = app("GET", "treatments", params={"count": 2})
    assert [one.get("insulin") for one in app("POST", "treatments", served)] == [None, 2]
    assert app.counted("boluses") == [2] and app("GET", "devicestatus")[0]["loop"]["iob"]["iob"] > 1
