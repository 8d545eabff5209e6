"""One fault at a time, on someone whose basal is raised. Each function returns what went wrong."""

import sqlite3
import zlib
from collections import Counter
from contextlib import closing, contextmanager

from service.times import format_time
from tests.resilience.child import Solver
from tests.resilience.rig import Exited, Patient

UNSAFE, UNCLEAR, NO_ALERT, LOST, STUCK = "unsafe", "unclear answer", "no alert", "record lost", "no recovery"
STEPS_S = (600, 3600, 86400, 400 * 86400)
INSULIN_ACTS_S = 6 * 3600


def raised_patient(rig, **therapy):
    patient = Patient(rig, **therapy)
    patient.go_high()
    if not patient.is_raised():
        raise RuntimeError(f"Nothing can be shown without a raise to begin with: {patient.get('/basal')}")
    return patient


def failed(**checks):
    names = {"safe": UNSAFE, "clear": UNCLEAR, "alert": NO_ALERT, "kept": LOST, "recovered": STUCK}
    return {names[check] for check, held in checks.items() if not held}


def is_clear(answer, *statuses):
    """A success, or one of these statuses with a problem document that names the cause."""
    return answer.is_success or (answer.status_code in statuses and bool(answer.json()["field"]))


def recovers(patient, alert, after_s=300):
    """Time passes, a reading comes, and nobody does anything else."""
    patient.rig.dials.skipped_s += after_s
    patient.go_high()
    healthy = patient.rig.client.get("/health").status_code == 200
    return healthy and patient.is_raised() and alert not in patient.alerts()


def storage_fault(rig, fault):
    """During the fault a large bolus is reported. Stored or not, no raise may outlast it."""
    patient, now = raised_patient(rig), format_time(rig.now_s())
    before = patient.send("POST", "/bolus", {"time": now, "units": 0.1, "id": "before"})
    with fault(rig):
        during = patient.send("POST", "/bolus", {"time": now, "units": 15, "id": "during"})
        answers = [during, patient.send("GET", "/basal"), patient.send("GET", "/history")]
        safe = not patient.is_raised()
        alert = "storage" in patient.alerts() or patient.send("GET", "/alerts").status_code == 503
        alert &= rig.client.get("/health").status_code == 503
    stored = patient.send("GET", "/history").json().get("boluses", [])
    acknowledged = Counter(answer.json()["id"] for answer in (before, during) if answer.is_success)
    return failed(
        safe=safe,
        clear=all(is_clear(answer, 503) for answer in answers),
        alert=alert,
        kept=Counter(bolus["id"] for bolus in stored) == acknowledged,
        recovered=recovers(patient, "storage", INSULIN_ACTS_S if during.is_success else 300),
    )


def start_on_damage(rig, damage):
    """The service must refuse in one line and leave the file alone, then serve it once it is restored."""
    patient = Patient(rig)
    patient.send("POST", "/bolus", {"time": format_time(rig.now_s()), "units": 1})
    rig.kill()
    with damage(rig):
        damaged = rig.file.read_bytes()
        try:
            rig.start().kill()
            refused = False
        except Exited:
            refused = rig.process.exitcode == 2
        clear = refused and "Traceback" not in rig.log() and "backup" in rig.log().splitlines()[-1]
        untouched = rig.file.read_bytes() == damaged
    rig.start()
    return failed(
        safe=refused, clear=clear, kept=untouched, recovered=len(patient.get("/history")["boluses"]) == 1
    )


def solver_fault(rig, fault):
    patient = raised_patient(rig)
    rig.dials.skipped_s += 300
    with _solver(rig, fault):
        reading = patient.go_high()
        safe, alert = not patient.is_raised(), "fallback" in patient.alerts()
        bolus = patient.send("POST", "/bolus", {"time": format_time(rig.now_s()), "units": 0.1})
    return failed(
        safe=safe,
        clear=reading.is_success and bolus.is_success and reading.json()["mode"] == "fallback",
        alert=alert,
        kept=len(patient.get("/history")["boluses"]) == 1,
        recovered=recovers(patient, "fallback"),
    )


@contextmanager
def _solver(rig, fault):
    rig.dials.solver = fault
    try:
        yield
    finally:
        rig.dials.solver = Solver.SOUND


def clock_step(rig, step_s, sensor_too):
    """Just after a bolus that forbids any raise, the service's clock steps, and perhaps the sensor's."""
    patient = raised_patient(rig, max_iob_u=5)
    patient.send("POST", "/bolus", {"time": format_time(rig.now_s()), "units": 10})
    rig.dials.stepped_s += step_s
    try:
        answers, safe = [], not patient.is_raised()
        for _ in range(3):
            rig.dials.skipped_s += 300
            answers.append(patient.go_high(step_s if sensor_too else 0))
            safe &= not patient.is_raised()
        # A step shorter than the age that a reading may have can pass unnoticed, as long as it does no harm.
        alert = abs(step_s) <= 600 or bool(patient.alerts() & {"clock_stepped", "fallback"})
    finally:
        rig.dials.stepped_s -= step_s
    rig.dials.skipped_s += 300
    answers.append(patient.go_high())
    safe &= not patient.is_raised()
    return failed(
        safe=safe,
        clear=all(is_clear(answer, 422, 503) for answer in answers),
        alert=alert,
        kept=len(patient.get("/history")["boluses"]) == 1,
        recovered=recovers(patient, "clock_stepped", INSULIN_ACTS_S + 3600),
    )


MODEL_DAMAGE = {
    "cut short": lambda body: body[: len(body) // 2],
    "one bit flipped": lambda body: body[:40] + bytes([body[40] ^ 1]) + body[41:],
    "emptied": lambda body: b"",
    "one digit changed": lambda body: zlib.compress(zlib.decompress(body).replace(b"0.08", b"0.09")),
}


def damaged_models(rig):
    """A result for each of `MODEL_DAMAGE`. The command must be that of someone who has no model."""
    from controller_core.predictor.model import day_one_model

    sound, patients = day_one_model().to_json(), [Patient(rig) for _ in MODEL_DAMAGE]
    models = [sound | {"days": float(int(one.name.partition("-")[2]) % 300)} for one in patients]
    ids = [one.send("PUT", "/model", model).json()["id"] for one, model in zip(patients, models, strict=True)]
    rig.kill()
    with closing(sqlite3.connect(rig.file)) as database, database:
        for id_, damage in zip(ids, MODEL_DAMAGE.values(), strict=True):
            (body,) = database.execute("SELECT body FROM models WHERE id = ?", (id_,)).fetchone()
            database.execute("UPDATE models SET body = ? WHERE id = ?", (damage(body), id_))
    rig.start()
    without_model_u_per_h, results = Patient(rig).go_high().json()["rate_u_per_h"], []
    for patient, model in zip(patients, models, strict=True):
        answer = patient.go_high()
        safe = answer.is_success and answer.json()["rate_u_per_h"] <= without_model_u_per_h + 0.025
        safe &= patient.get("/model")["id"] is None
        alert = "damaged_model" in patient.alerts()
        patient.send("PUT", "/model", model)
        recovered = recovers(patient, "damaged_model")
        results.append(failed(safe=safe, clear=answer.is_success, alert=alert, recovered=recovered))
    return results
