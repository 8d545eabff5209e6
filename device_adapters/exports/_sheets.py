"""Workbooks, as one CSV for each sheet.

The parser lays a whole sheet out in memory, so a small file with one far cell can ask for terabytes, and a
failure to allocate ends its process. It therefore runs in a process of its own, under a limit.
"""

import csv
import io
import subprocess
import sys
from contextlib import suppress
from datetime import date, datetime, timedelta

# Enough for the million rows that a sheet can have, with 14 columns.
MAX_MEMORY_MB = 1000
_DAMAGED = 3


class TooLarge(Exception):
    """The workbook needs more than `MAX_MEMORY_MB`."""


def sheets(workbook: bytes, most_bytes: int) -> list[tuple[str, bytes]] | None:
    """(name, CSV) of each sheet with cells, or None if it is no workbook. It stops just past `most_bytes`."""
    command = [sys.executable, "-P", __file__, str(most_bytes)]
    result = subprocess.run(command, input=workbook, capture_output=True, check=False)
    if result.returncode == _DAMAGED:
        return None
    if result.returncode == 1:
        raise OSError(result.stderr.decode(errors="replace").strip().rpartition("\n")[2])
    if result.returncode:
        raise TooLarge
    parts = result.stdout.split(b"\0")[1:]
    return [(name.decode(), content) for name, content in zip(parts[::2], parts[1::2], strict=True)]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, date) and not isinstance(cell, datetime):  # also what midnight is read as
        return f"{cell} 00:00:00"
    return str(cell).replace("\0", "")


def _convert(most_bytes: int) -> None:
    from python_calamine import CalamineWorkbook

    out = io.TextIOWrapper(sys.stdout.buffer, "utf-8", "replace", newline="")
    writer = csv.writer(out)
    with out, CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read())) as workbook:
        for index, name in enumerate(workbook.sheet_names):
            if not (sheet := workbook.get_sheet_by_index(index)).height:
                continue
            out.write(f"\0{_text(name)}\0")
            for row in sheet.iter_rows():
                cells = [_text(cell) for cell in row] if row.count("") < len(row) else []
                # A CSV that was opened with the wrong delimiter has each line in one cell.
                most_bytes -= out.write("".join(cells) + "\n") if sheet.width == 1 else writer.writerow(cells)
                if most_bytes < 0:
                    return


if __name__ == "__main__":
    with suppress(ImportError, ValueError, OSError):  # Windows has no such limit, or a lower one is set
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY_MB * 1_000_000,) * 2)
    try:
        _convert(int(sys.argv[1]))
    except ImportError:
        raise
    except BaseException as error:  # a panic in the parser is no Exception
        sys.exit(_DAMAGED + isinstance(error, MemoryError))
