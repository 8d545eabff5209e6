"""The rules of `controller_core.basal_run`, for one instant and with no thought for speed."""

from controller_core.limits import SCHEDULE_TOLERANCE_U_PER_H


def rate(history, therapy, time_s, start_s, end_s):
    """The U/h that count at `time_s`, in the span from `start_s` to `end_s`."""
    reports = [report for report in history.pump_reports if report.known and report.time_s <= end_s]
    report = last([report for report in reports if report.time_s <= time_s])
    deliveries = [row for row in history.deliveries.rows() if row[0] <= time_s]
    if report and is_stopped(report, deliveries, time_s):
        return 0.0

    ran = scheduled(history, therapy, time_s)
    if report and report.scheduled_u_per_h is not None:
        expected = scheduled(history, therapy, max(report.time_s, start_s))
        if round(abs(report.scheduled_u_per_h - expected), 6) > SCHEDULE_TOLERANCE_U_PER_H:
            ran = report.scheduled_u_per_h
    if deliveries:
        began_s, delivered, minutes = max(deliveries)  # the latest, and of two together the higher
        if time_s < began_s + 60 * minutes:
            ran = delivered

    if any(later.log_complete and later.time_s > time_s for later in reports):
        return ran
    for issued_s, commanded, minutes in history.commands.rows():
        if issued_s <= time_s < issued_s + 60 * minutes:
            answered = any(began_s >= issued_s for began_s, _, _ in deliveries)
            if not answered and not in_force(history, therapy, issued_s).advisory:
                ran = max(ran, commanded)
    return ran


def is_stopped(report, deliveries, time_s):
    """A stop is believed for 30 minutes, or until the pump logs insulin or its schedule a second later."""
    if report.state not in ("stopped", "blocked", "empty") or time_s >= report.time_s + 30 * 60:
        return False
    since = [
        (delivered, minutes) for began_s, delivered, minutes in deliveries if began_s >= report.time_s + 1
    ]
    return not any(delivered > 0 or minutes == 0 for delivered, minutes in since)


def scheduled(history, therapy, time_s):
    return in_force(history, therapy, time_s).scheduled_u_per_h(time_s)


def in_force(history, therapy, time_s):
    return next((past.therapy for past in history.past_therapies if time_s < past.until_s), therapy)


def last(items):
    return items[-1] if items else None
