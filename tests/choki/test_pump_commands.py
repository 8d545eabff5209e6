"""`choki pump`, `choki pump-emulator` and a service on the wall clock, as three real processes."""

import time
from datetime import datetime

import pytest

from choki.app import run
from controller_core.therapy import Schedule
from device_adapters.serial_pump.emulator import EmulatedPump, PumpSettings
from tests.support.commands import eventually, running
from tests.support.service import THERAPY, TOKEN, Server

terminal = pytest.importorskip("device_adapters.serial_pump.terminal", reason="no pseudo-terminals here")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("service"), clock="wall") as server:
        yield server


@pytest.fixture
def port():
    with terminal.PumpTerminal(EmulatedPump(PumpSettings(Schedule.constant(1)), lambda: 0)) as line:
        yield line.port


def history(server, patient):
    return server.client.get("/history", params={"patient": patient}).json()


def test_commands_are_confirmed_once_over_a_noisy_line_and_through_restarts(server, tmp_path, capsys):
    link, patient = tmp_path / "port", {"patient": "serial"}
    server.client.put("/therapy", params=patient, json=THERAPY).raise_for_status()
    assert (
        run(["token", "create", "--role", "pump", "--patient", "serial", "--database", server.database]) == 0
    )
    pump_token = capsys.readouterr().out.strip()
    emulator = (
        "pump-emulator",
        "--link",
        link,
        "--line-faults",
        0.05,
        "--clock-error-min",
        -600,
        "--step",
        0.3,
    )
    adapter = ("pump", "--service", server.url, "--serial", link, "--poll-s", 0.1)

    def override(kind):
        body = {"kind": kind, "duration_min": 20}
        server.client.post("/override", params=patient, json=body).raise_for_status()
        return server.client.get("/basal", params=patient).json()["id"]

    def ran(command_id):
        deliveries = history(server, "serial")["deliveries"]
        return [
            (row["rate_u_per_h"], round(row["duration_min"] / 5) * 5)
            for row in deliveries
            if row["command_id"] == command_id
        ]

    with running(tmp_path / "emulator.log", *emulator) as pump:
        pump.says("/dev/")
        scheduled = override("exercise")
        with running(tmp_path / "first.log", *adapter, token=pump_token) as first:
            assert eventually(lambda: ran(scheduled)) == [(0.9, 30)]
            first.kill()
        with running(tmp_path / "second.log", *adapter, token=pump_token) as second:
            second.says("Command: 1 U/h")
            server.kill()
            second.says("Will keep trying: no answer from")
            server.start()
            suspended = override("suspend")
            assert eventually(lambda: ran(suspended)) == [(0, 20)]
            second.says("Working again")
    assert len(ran(scheduled)) == 1
    assert (tmp_path / "emulator.log").read_text().count("Temporary") == 2
    assert (pump.returncode, second.returncode, link.is_symlink()) == (0, 0, False)


def test_a_person_on_the_emulator_is_measured_and_dosed(server, tmp_path):
    from choki.virtual.person import choose_world

    therapy = choose_world("child#001", "everyday", 1, 1).therapy.to_json() | {"controller": "constant"}
    server.client.put("/therapy", params={"patient": "child-001"}, json=therapy).raise_for_status()
    variables = {"service": server.url, "token": TOKEN}
    with running(tmp_path / "emulator.log", "pump-emulator", "--patient", "child#001", **variables) as pump:
        port = pump.says(r"/dev/\S+")[0]
        with running(tmp_path / "pump.log", "pump", "--serial", port, "--patient", "child-001", **variables):
            delivery = eventually(lambda: history(server, "child-001")["deliveries"])[0]
    assert delivery["rate_u_per_h"] <= therapy["basal_u_per_h"]
    status = server.client.get("/status", params={"patient": "child-001"}).json()
    assert time.time() - datetime.fromisoformat(status["reading_time"]).timestamp() < 300


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("--serial", "missing", "--serial: cannot open missing: there is no such port"),
        ("--token", "wrong", "--token: GET /session was refused (401"),
        ("--token", "", "--token: is needed"),
        ("--patient", "nobody", "(404"),
        ("--poll-s", "nan", "--poll-s: must be from"),
    ],
)
def test_a_mistake_at_the_adapter_is_one_line(
    server, port, capsys, monkeypatch, tmp_path, option, value, cause
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CHOKI_DATA_DIR", str(tmp_path))
    assert run(["pump", "--service", server.url, "--serial", port, "--token", TOKEN, option, value]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_file_is_read_however_it_was_saved(server, tmp_path, encoding):
    from choki.service_options import connect

    (tmp_path / "token").write_text(f"{TOKEN}\r\n", encoding=encoding)
    with connect(server.url, None, tmp_path / "token", None) as (_, clock):
        assert clock == "wall"


@pytest.mark.parametrize(
    "arguments",
    [
        *(["--basal", basal] for basal in ("0,8", "25:00=1", "00:00=-1", "nan", "")),
        ["--max-basal", "0.5"],
        ["--step", "0"],
        ["--reservoir", "inf"],
        ["--line-faults", "2"],
    ],
)
def test_a_mistake_at_the_emulator_names_the_option(capsys, arguments):
    assert run(["pump-emulator", *arguments]) == 2
    assert capsys.readouterr().err.startswith(f"choki: {arguments[0]}: ")


def test_the_emulator_does_not_replace_a_file_with_its_link(tmp_path, capsys):
    (tmp_path / "notes").write_text("mine")
    assert run(["pump-emulator", "--link", str(tmp_path / "notes")]) == 2
    assert "File exists" in capsys.readouterr().err
    assert (tmp_path / "notes").read_text() == "mine"
