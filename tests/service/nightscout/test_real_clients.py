"""Other people's clients, unchanged, against a running service."""

import asyncio
import json
import os
import shutil
import subprocess
import time
from pathlib import Path

import py_nightscout
import pytest

from device_adapters.nightscout.fields import iso
from tests.support.nightscout import profile
from tests.support.service import CACHE_DIR, THERAPY, TOKEN

CONNECT = "nightscout-connect@0.0.12"


@pytest.fixture(scope="module")
def node_modules():
    if not (shutil.which("npm") and shutil.which("node")):
        pytest.skip(f"npm is absent, so {CONNECT} is not tried")
    folder = CACHE_DIR / CONNECT
    if not (folder / "installed").exists():
        options = ["--no-package-lock", "--no-save", "--ignore-scripts", "--no-audit", "--no-fund"]
        command = ["npm", "install", "--prefix", folder, *options, "--fetch-retries=0", CONNECT]
        if (done := subprocess.run(command, capture_output=True, text=True, timeout=300)).returncode:
            pytest.skip(f"npm could not install {CONNECT}: {done.stderr[:200]}")
        (folder / "installed").touch()
    return folder / "node_modules"


@pytest.fixture(scope="module")
def now_s(server):
    server.client.put("/therapy", json=THERAPY).raise_for_status()
    return round(time.time())


def test_nightscout_connect_uploads_and_finds_its_place(server, node_modules, now_s):
    def upload(**batch):
        done = subprocess.run(
            ["node", Path(__file__).with_name("upload.js"), server.url, TOKEN],
            input=json.dumps({"entries": [], "treatments": []} | batch),
            env={"PATH": os.environ["PATH"], "NODE_PATH": str(node_modules)},
            capture_output=True,
            text=True,
            timeout=60,
            check=True,
        )
        return json.loads(done.stdout)

    entries = [
        {"type": "sgv", "sgv": value, "date": 1000 * (now_s - age_s), "dateString": iso(now_s - age_s)}
        for age_s, value in ((0, 66), (300, 75), (600, 84))
    ]
    upload(
        entries=entries, treatments=[{"eventType": "Bolus", "insulin": 1.5, "created_at": iso(now_s - 900)}]
    )
    assert upload() == {"newest": iso(now_s)}

    history = server.client.get("/history").json()  # the client swallows errors, so ask the service
    assert [reading["glucose"] for reading in history["readings"]] == [84, 75, 66]
    assert [bolus["units"] for bolus in history["boluses"]] == [1.5]
    assert server.client.get("/basal").json()["mode"] == "suspended"


def test_py_nightscout_reads_every_collection(server, now_s):
    for collection, document in {
        "entries": {"sgv": "101", "date": 1000 * (now_s - 1200)},
        "treatments": {"eventType": "Meal Bolus", "carbs": 31, "created_at": iso(now_s - 1200)},
        "profile": profile(sens=55),
        "devicestatus": {"device": "phone", "uploader": {"battery": 42}},
    }.items():
        server.client.post(f"/api/v1/{collection}", json=document).raise_for_status()
    api = py_nightscout.Api(server.url, api_secret=TOKEN)

    assert asyncio.run(api.get_server_status()).status == "ok"
    oldest = asyncio.run(api.get_sgvs())[-1]
    assert (oldest.sgv, oldest.date.timestamp()) == (101, now_s - 1200)
    assert asyncio.run(api.get_treatments())[-1].carbs == 31
    (definition,) = asyncio.run(api.get_profiles()).profile_definitions
    assert definition.get_default_profile().sens.entries[0].value == 55
    assert asyncio.run(api.get_latest_devices_status())["phone"].uploader.battery == 42


def test_py_nightscout_follows_the_loop(server, now_s):
    def post(route, age_s, **body):
        return server.client.post(route, params=patient, json={"time": iso(now_s - age_s), **body}).json()

    patient = {"patient": "followed"}
    server.client.put("/therapy", params=patient, json=THERAPY).raise_for_status()
    post("/meal", 900, carbs_g=40)
    post("/bolus", 800, units=3)
    post("/delivery", 700, rate_u_per_h=0.5, duration_min=30)
    post("/pump-status", 0, serial="a", state="running", reservoir_u=88)
    for age_s, glucose in ((600, 130), (300, 136), (0, 148)):
        post("/cgm-reading", age_s, glucose=glucose)
    token = server.client.post("/tokens", params=patient, json={"role": "viewer"}).json()["token"]
    api = py_nightscout.Api(server.url, api_secret=token)

    newest = asyncio.run(api.get_sgvs())[0]
    assert (newest.sgv, newest.delta, newest.direction) == (148, 12, "SingleUp")
    basal, bolus, meal = asyncio.run(api.get_treatments())
    assert (basal.absolute, basal.duration, bolus.insulin, meal.carbs) == (0.5, 30, 3, 40)
    (definition,) = asyncio.run(api.get_profiles()).profile_definitions
    assert definition.get_default_profile().basal.value_at_date(newest.date) == 1
    status = asyncio.run(api.get_latest_devices_status())["choki-loop"]
    assert status.pump.reservoir == 88
    assert 2 < status.loop["iob"]["iob"] <= 3 and 20 < status.loop["cob"]["cob"] <= 40


def test_no_secret_reaches_the_log(server):
    for path in (
        f"entries?api_secret={TOKEN}",
        f"treatments?token={TOKEN}&count=x",
        f"entries?token={TOKEN}x",
    ):
        server.client.post(f"/api/v1/{path}", json=[{"sgv": 1, "notes": TOKEN}])
    assert "Set aside" in server.log()
    assert TOKEN not in server.log()
