import json
import re
import subprocess
import sys
import tomllib
from urllib.parse import parse_qs, urlsplit

import httpx
import pytest

from service.settings import Settings
from tests.support import postgres
from tests.support.compose import ROOT, LocalCompose, image, read_compose
from tests.support.service import CACHE_DIR, THERAPY

COMPILED = {"CHOKI_CACHE_DIR": str(CACHE_DIR)}


def admin(stack):
    token = (stack.folder / "data" / "admin-token").read_text().strip()
    url = f"http://127.0.0.1:{stack.ports['8000']}"
    return httpx.Client(
        base_url=url, headers={"Authorization": f"Bearer {token}"}, timeout=60, trust_env=False
    )


def test_the_file_follows_the_compose_schema(tmp_path):
    misspelt = tmp_path / "misspelt.yml"
    misspelt.write_text((ROOT / "docker-compose.yml").read_text().replace("healthcheck:", "health_check:"))
    check = [
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        "-o",
        "json",
    ]
    result = subprocess.run([*check, ROOT / "docker-compose.yml", misspelt], capture_output=True, text=True)
    report = json.loads(result.stdout)
    assert not report["parse_errors"]
    assert {error["filename"] for error in report["errors"]} == {str(misspelt)}


def test_only_the_dashboard_is_published_and_only_on_this_machine():
    compose = read_compose()
    assert [port for service in compose["services"].values() for port in service.get("ports", [])] == [
        "127.0.0.1:8000:8000"
    ]
    for name in ("postgres", "scheduler", "worker"):
        assert all(
            compose["networks"][network]["internal"] for network in compose["services"][name]["networks"]
        )
    assert int(image("USER")) > 0
    assert not any("user" in service for service in compose["services"].values())


def test_the_image_gets_all_that_the_wheel_is_built_from():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    allowed = re.findall(r"^!(.*)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert {"pyproject.toml", "constraints.txt", project["project"]["readme"], *packages} <= set(allowed)
    assert json.loads(image("CMD")) == read_compose()["services"]["service"]["command"]


def test_every_documented_setting_reaches_the_service():
    manual = (ROOT / "docs" / "deploy.md").read_text("utf-8")
    documented = set(re.findall(r"`(CHOKI_\w+|FORWARDED_ALLOW_IPS)", manual))
    assert {f"CHOKI_{name.upper()}" for name in Settings.model_fields} <= documented
    fixed = {"CHOKI_HOST", "CHOKI_PORT", "CHOKI_DATA_DIR", "CHOKI_CACHE_DIR"}  # by the port and the volume
    given = {name: f"value of {name}" for name in documented - fixed}
    assert read_compose(given)["services"]["service"]["environment"] == given


def test_up_gives_three_patients_in_closed_loop_and_a_dashboard(tmp_path):
    with LocalCompose(tmp_path, extra_env=COMPILED) as stack:
        assert not stack.healthy("service")
        for name, service in stack.services.items():
            if "profiles" not in service:
                stack.up(name)
        with admin(stack) as client:

            def confirmed(patient):
                """Just after midnight UTC a patient has too few readings for anything but fallback."""
                history = client.get("/history", params={"patient": patient}).json()
                ran = {delivery["command_id"] for delivery in history.get("deliveries", [])}
                modes = {
                    decision["mode"] for decision in history.get("decisions", []) if decision["id"] in ran
                }
                return modes - {"fallback"} or (modes and len(history["readings"]) < 4)

            stack.wait_for(lambda: all(map(confirmed, ("adult-001", "adolescent-001", "child-002"))))
            assert "text/html" in client.get("/", follow_redirects=True).headers["content-type"]
    assert (tmp_path / "data" / "choki.db").exists()
    assert [stack.processes[name].returncode for name in ("adult", "adolescent", "child")] == [0, 0, 0]


@pytest.mark.skipif(postgres.programs() is None, reason="PostgreSQL is not installed")
def test_the_postgres_profile_as_the_manual_sets_it_up(tmp_path):
    import psycopg

    dotenv = re.search(r"```dotenv\n(.*?)```", (ROOT / "docs" / "docker.md").read_text(), re.DOTALL)[1]
    variables = dict(line.split("=", 1) for line in dotenv.splitlines())
    profile, url = variables.pop("COMPOSE_PROFILES"), urlsplit(variables["CHOKI_DATABASE"])
    server = read_compose(variables)["services"][url.hostname]
    user, password, name = (server["environment"][f"POSTGRES_{key}"] for key in ("USER", "PASSWORD", "DB"))
    assert (server["profiles"], url.username, url.password, url.path) == (
        [profile],
        user,
        password,
        f"/{name}",
    )

    with postgres.postgres_server() as new_database:
        other = new_database()
        with psycopg.connect(other, autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        local = (
            url.geturl().replace(f"@{url.hostname}/", "@/")
            + "?host="
            + parse_qs(urlsplit(other).query)["host"][0]
        )
        with LocalCompose(tmp_path, variables | {"CHOKI_DATABASE": local}, {"CHOKI_WARM_UP": "[]"}) as stack:
            stack.up("service")
            stack.wait_until_healthy("service")
            with admin(stack) as client:
                assert client.put("/therapy", json=THERAPY).status_code == 200
        with psycopg.connect(local) as connection:
            assert connection.execute("SELECT id FROM patients").fetchall() == [("default",)]
    assert not (tmp_path / "data" / "choki.db").exists()


def test_the_trial_profile_writes_a_report(tmp_path):
    small = {"CHOKI_PATIENTS": "adult#001", "CHOKI_DAYS": "1", "CHOKI_CONTROLLER": "constant constant"}
    with LocalCompose(tmp_path, small) as stack:
        stack.up("trial")
        stack.wait_for(lambda: stack.processes["trial"].poll() == 0)
    assert "1 person, 1 day" in stack.log("trial")
    assert "Receive client connection" in stack.log("scheduler")
    assert list((tmp_path / "reports" / "report").glob("*.html"))
