import pytest

from choki.app import run
from device_adapters.exports import read_exports
from service.cycle.learning import Learner
from service.store import models
from tests.support.paper import small_model
from tests.support.service import THERAPY, at, fetch, in_process, reading, send, stamp


def test_records_that_take_time_and_a_need_mean_the_same_after_an_export(tmp_path, capsys):
    database, out = ["--database", str(tmp_path / "choki.db")], str(tmp_path / "export.csv")
    with in_process(tmp_path) as api:
        for patient in ("default", "copy"):
            api.put("/therapy", params={"patient": patient}, json=THERAPY, headers=at(0))
        send(api, "/cgm-reading", [reading(minute) for minute in range(0, 30, 5)], 25)
        send(api, "/bolus", {"time": stamp(0), "units": 6, "duration_min": 62}, 25)
        send(api, "/meal", {"time": stamp(0), "carbs_g": 60, "duration_min": 360}, 25)
        send(api, "/meal", {"time": stamp(20), "carbs_g": 15, "treats_low": True}, 25)
        send(api, "/meter-reading", reading(20, 66), 25)
        send(api, "/override", {"kind": "insulin", "insulin_percent": 70, "duration_min": 9000}, 25)
        assert run(["export", "--out", out, *database]) == 0
        for patient in ("copy", "copy", "default"):
            assert run(["import", out, "--patient", patient, *database]) == 0
        assert "not read" not in "".join(capsys.readouterr())
        first, copy = (fetch(api, "/status", 100, patient=patient) for patient in ("default", "copy"))
        assert (
            first["insulin_on_board_u"]
            == pytest.approx(copy["insulin_on_board_u"])
            == pytest.approx(4.28, abs=0.01)
        )
        assert first["carbs_on_board_g"] == pytest.approx(copy["carbs_on_board_g"])
        assert first["overrides"] == copy["overrides"] and copy["override"]["insulin_percent"] == 70
        for patient in ("default", "copy"):
            history = fetch(api, "/history", patient=patient)
            assert [stick["glucose"] for stick in history["meter_readings"]] == [66]
            assert [meal["carbs_g"] for meal in history["meals"] if meal.get("treats_low")] == [15]


def test_a_model_that_was_being_learned_while_its_import_was_undone_is_not_used(tmp_path, monkeypatch):
    database, file = ["--database", str(tmp_path / "choki.db")], tmp_path / "day.csv"
    file.write_text(f"time,glucose_mg_dl\n{stamp(0)},120\n")

    def learn_across_an_undo(learner, job):
        assert run(["import", "--undo", str(job.revision), *database]) == 0
        return models.pack(small_model()), None

    monkeypatch.setattr(Learner, "_in_process", learn_across_an_undo)
    with in_process(tmp_path) as api:
        api.put("/therapy", json=THERAPY | {"controller": "paper"}, headers=at(0))
        assert run(["import", str(file), *database]) == 0
        model = send(api, "/learn", None, 5)
    assert (model["id"], model["last_learning"]["reason"]["code"]) == (None, "records_undone")


def test_a_long_override_with_a_thousands_separator_is_not_taken_for_a_short_one(tmp_path):
    rows = ["time,glucose_mg_dl,duration_min,override,format", f"{stamp(0)},120,,,choki-1"]
    (tmp_path / "saved.csv").write_text("\n".join([*rows, f'{stamp(5)},,"9,000",exercise,choki-1']))
    export = read_exports([tmp_path / "saved.csv"])
    assert export.history.overrides == () and "thousands separator" in "".join(export.account.lines())
