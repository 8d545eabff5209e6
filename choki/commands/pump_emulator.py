"""`choki pump-emulator`: the pump's end of a serial line, on a pseudo-terminal."""

import os
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated

from typer import Option

from choki.long_running import until_stopped
from choki.service_options import SERVICE_HELP, Scenario, Seed, Token, TokenFile, connect, require_wall_clock
from controller_core import limits
from controller_core.errors import InvalidInput
from controller_core.therapy import Schedule
from device_adapters.serial_pump.emulator import DAY_MS, EmulatedPump, PumpSettings
from device_adapters.serial_pump.messages import MU_PER_U

DEFAULT_MAX_BASAL_U_PER_H = 5.0
# An attached person changes the reservoir when it is down to this share.
REFILL_AT = 0.1
_KEYS = "stop, block, resume, refill UNITS or bolus UNITS"


def command(
    link: Annotated[Path | None, Option(help="Also reach the pump by this fixed name.")] = None,
    basal: Annotated[
        str | None,
        Option(help="U/h, or a schedule such as 00:00=0.8,06:30=1.1.", show_default="1, or the person's"),
    ] = None,
    max_basal: Annotated[float | None, Option(help="U/h.", show_default="5, or the person's")] = None,
    step: Annotated[float, Option(help="Rates are multiples of this, in U/h.")] = 0.025,
    reservoir: Annotated[float, Option(help="Units of insulin at the start.")] = 200.0,
    clock_error_min: Annotated[float, Option(help="How far ahead the pump's clock is.")] = 0.0,
    line_faults: Annotated[float, Option(help="The share of frames that the line spoils, 0 to 1.")] = 0.0,
    patient: Annotated[str | None, Option(help="A simglucose person to wear it; needs --service.")] = None,
    service: Annotated[str | None, Option(help=f"For the person's sensor. {SERVICE_HELP}")] = None,
    scenario: Scenario = "everyday",
    seed: Seed = 1,
    patient_id: Annotated[
        str | None,
        Option("--id", help="The person's id on the service.", show_default="adult-001 for adult#001"),
    ] = None,
    token: Token = None,
    token_file: TokenFile = None,
    keypad: Annotated[
        bool, Option("--keypad", help=f"Read the pump's buttons from standard input: {_KEYS}.")
    ] = False,
) -> None:
    """Act as a serial pump for `choki pump`. Prints the port, and logs what it delivers."""
    if os.name != "posix":
        raise InvalidInput("pump-emulator", "needs a pseudo-terminal; run it on Linux, macOS or WSL")
    from device_adapters.serial_pump.terminal import PumpTerminal, noisy_line

    _check("--step", step, 1 / MU_PER_U, 1)
    _check("--reservoir", reservoir, 0, 1000)
    _check("--clock-error-min", clock_error_min, -1e7, 1e7)
    _check("--line-faults", line_faults, 0, 1)
    if max_basal is not None:
        _check("--max-basal", max_basal, 0, limits.MAX_BASAL_U_PER_H)
    schedule = _schedule("1" if basal is None else basal)
    with until_stopped(), ExitStack() as stack:
        if patient is not None:
            from choki.virtual.enrolment import id_for
            from choki.virtual.person import choose_world
            from choki.virtual.real_time import arrive, wear
            from trials.scenarios.schema import MAX_DAYS

            if service is None:
                raise InvalidInput(
                    "--service", "is needed with --patient, for the person's sensor to post to"
                )
            world = choose_world(patient, scenario, MAX_DAYS, seed)
            connection = connect(service, token, token_file, patient_id or id_for(world.patient))
            client, clock = stack.enter_context(connection)
            require_wall_clock(clock)
            person = arrive(world, client, MAX_DAYS)
            schedule = world.therapy.basal_u_per_h if basal is None else schedule
            max_basal = world.therapy.max_basal_u_per_h if max_basal is None else max_basal
        highest = DEFAULT_MAX_BASAL_U_PER_H if max_basal is None else max_basal
        if highest < max(schedule.values):
            raise InvalidInput(
                "--max-basal", f"is under the scheduled {max(schedule.values):g} U/h; raise it"
            )
        # The pump's clock starts at Unix time plus its error, and is not moved when this machine's is set.
        origin_ms = round(1000 * (time.time() - time.monotonic() + 60 * clock_error_min))
        midnight_ms = -1000 * time.localtime().tm_gmtoff % DAY_MS
        settings = PumpSettings(schedule, highest, step, reservoir, midnight_ms)
        pump = EmulatedPump(settings, lambda: origin_ms + round(1000 * time.monotonic()))
        terminal = stack.enter_context(PumpTerminal(pump, noisy_line(line_faults), noisy_line(line_faults)))
        if link is not None:
            stack.enter_context(_linked(link, terminal.port))
        print(terminal.port, flush=True)
        if keypad:
            threading.Thread(target=_read_keys, args=(pump,), name="keypad", daemon=True).start()
        if patient is None:
            signal.pause()
        else:
            wear(person, client, pump, lambda: None if keypad else _refill(pump, reservoir))


def _read_keys(pump: EmulatedPump) -> None:
    # Unbuffered, since a thread that waits on a buffered stream would hold up the exit.
    for line in open(sys.stdin.fileno(), "rb", buffering=0, closefd=False):  # noqa: SIM115
        match line.decode(errors="replace").lower().split():
            case ["stop" | "block" | "resume" as key]:
                getattr(pump, key)()
            case ["refill" | "bolus" as key, units] if re.fullmatch(r"\d{1,3}(\.\d+)?", units):
                (pump.resume if key == "refill" else pump.bolus)(float(units))
            case [_, *_]:
                print(f"The keys are {_KEYS}.", file=sys.stderr, flush=True)


def _refill(pump: EmulatedPump, reservoir_u: float) -> None:
    if pump.reservoir_u() < REFILL_AT * reservoir_u:
        pump.resume(reservoir_u)


def _check(option: str, value: float, lowest: float, highest: float) -> None:
    if not lowest <= value <= highest:
        raise InvalidInput(option, f"must be from {lowest:g} to {highest:g}, not {value:g}")


def _schedule(text: str) -> Schedule:
    parts = [part.strip().rpartition("=") for part in text.split(",")]
    try:
        entries = [
            {"start": start.strip().zfill(5) if start else "00:00", "value": float(rate)}
            for start, _, rate in parts
        ]
    except ValueError:
        entries = []
    if not entries or (len(parts) > 1 and not all(start for start, _, _ in parts)):
        raise InvalidInput(
            "--basal", "give U/h with a decimal point, or a schedule such as 00:00=0.8,06:30=1.1"
        )
    schedule = Schedule.from_json("--basal", entries)
    for rate in schedule.values:
        _check("--basal", rate, 0, limits.MAX_BASAL_U_PER_H)
    return schedule


@contextmanager
def _linked(link: Path, port: str) -> Iterator[None]:
    """Only a link that an emulator left behind is replaced: it leads nowhere, or to the port now ours."""
    try:
        if link.is_symlink() and (not link.exists() or link.readlink() == Path(port)):
            link.unlink()
        link.symlink_to(port)
    except OSError as error:
        raise InvalidInput("--link", f"cannot make {link} ({error.strerror}); choose another name") from None
    try:
        yield
    finally:
        link.unlink(missing_ok=True)
