"""What a trial shows: a terminal table, JSON, per-step CSV and one self-contained HTML page."""

from trials.report.document import to_json
from trials.report.folder import write_report
from trials.report.table import print_table

__all__ = ["print_table", "to_json", "write_report"]
