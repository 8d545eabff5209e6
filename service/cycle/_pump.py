"""Taking in what a pump says of itself."""

from dataclasses import replace

from controller_core.records import History, PumpReport
from controller_core.safety._pump import LOW_BATTERY_PERCENT, LOW_RESERVOIR_U, newest_reports
from service.cycle.loop import Change, View

# An adapter reports every few seconds. A report without news is stored only this often.
HEARTBEAT_S = 5 * 60.0
RESERVOIR_NEWS_U = 1.0


def is_news(report: PumpReport, view: View) -> bool:
    """A report without news needs no write, so that it neither waits for the database nor fills it."""
    state, now_s = view
    report = placed(report, state.row.pump_serial, now_s)
    last = _last_like(report, state.history, now_s)
    if last is None or _facts(last) != _facts(report) or not 0 <= report.time_s - last.time_s < HEARTBEAT_S:
        return True
    # A stop is news each minute, so that a report which was held up cannot pass for its end.
    if report.state != "running" and report.time_s - last.time_s >= HEARTBEAT_S / 5:
        return True
    commanded = state.last is not None and last.time_s < state.last.time_s
    return commanded or _supplies(last) != _supplies(report) or state.history.pump_reports[-1] is not last


def take(reports: list[PumpReport], change: Change, history: History) -> None:
    """Stores reports, which are oldest first. The first serial that a patient meets is their pump's."""
    write, now_s, own_serial = change.write, change.now_s, change.write.row.pump_serial
    if own_serial is None:
        write.set(pump_serial=reports[0].serial)
    reports = [
        placed(one, own_serial if one is reports[0] else write.row.pump_serial, now_s) for one in reports
    ]
    write.report_pump(reports, now_s)
    # A first report that holds a fault shows in the gate, and is decided on for that.
    last = _last_like(reports[-1], history, now_s)
    if last is not None and _facts(last) != _facts(reports[-1]):
        change.decide = True


def forget(change: Change) -> None:
    change.write.set(pump_serial=None)
    change.write.report_pump([PumpReport(change.now_s, None)], change.now_s)
    change.decide = True


def placed(report: PumpReport, own_serial: str | None, now_s: float) -> PumpReport:
    """Never ahead of now, where it would hide later reports. Which pump is connected counts from now."""
    time_s = min(report.time_s, now_s) if report.serial == own_serial else now_s
    return replace(report, time_s=time_s, known=own_serial in (None, report.serial))


def _last_like(report: PumpReport, history: History, now_s: float) -> PumpReport | None:
    own, other = newest_reports(history, now_s)
    return own if report.known else other


def _facts(report: PumpReport) -> tuple[object, ...]:
    return report.serial, report.state, report.scheduled_u_per_h, report.log_complete is False


def _supplies(report: PumpReport) -> tuple[object, ...]:
    reservoir_u, battery = report.reservoir_u, report.battery_percent
    return (
        None if reservoir_u is None else (reservoir_u // RESERVOIR_NEWS_U, reservoir_u < LOW_RESERVOIR_U),
        None if battery is None else battery <= LOW_BATTERY_PERCENT,
    )
