"""Schemathesis over the service's own OpenAPI document. The service's metrics count the answers."""

import subprocess
import sys
from collections import Counter

from prometheus_client.parser import text_string_to_metric_families

from tests.resilience.child import CALLED_OUT
from tests.resilience.rig import Patient
from tests.support.service import TOKEN

# These name or use an address that the service then calls, and a generated address could be anybody's.
LEFT_OUT = ("/site", "/notifications", "/notifications/test")


def fuzz(rig, examples, seed, phases="examples,coverage,fuzzing"):
    """The counts, and what Schemathesis printed. Left to itself it would only ever name unknown patients."""
    config = rig.folder / "schemathesis.toml"
    config.write_text(f'[parameters]\npatient = "{Patient(rig).name}"\n')
    command = [
        sys.executable,
        "-m",
        "schemathesis.cli",
        "--config-file",
        config,
        "run",
        f"{rig.url}/openapi.json",
    ]
    command += ["--header", f"Authorization: Bearer {TOKEN}", "--checks", "not_a_server_error"]
    command += [
        "--phases",
        phases,
        "--max-examples",
        str(examples),
        "--seed",
        str(seed),
        "--max-redirects",
        "0",
    ]
    command += ["--generation-database", "none", "--suppress-health-check", "all", "--no-shrink"]
    command += ["--request-timeout", "120", "--warnings", "off"]
    command += [f"--exclude-path={path}" for path in LEFT_OUT]
    done = subprocess.run(
        command, cwd=rig.folder, env={"NO_PROXY": "*"}, capture_output=True, text=True, timeout=1800
    )

    counts, routes = Counter({"failed runs": int(done.returncode != 0)}), set()
    for family in text_string_to_metric_families(rig.client.get("/metrics").text):
        for sample in family.samples:
            if sample.name == "choki_requests_total" and sample.labels["route"] != "GET /health":
                counts[f"{sample.labels['status'][0]}xx"] += int(sample.value)
                routes.add(sample.labels["route"])
    counts["routes"] = len(routes - {"other"})
    counts["calls out"] = rig.log().count(CALLED_OUT)
    return counts, done.stdout + done.stderr
