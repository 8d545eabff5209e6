"""What was read, merged and skipped, and why."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass
class FileAccount:
    """`read` counts by kind and `skipped` by reason; `first` says where each reason first arose."""

    name: str
    format: str = "unknown"
    read: dict[str, int] = field(default_factory=dict)
    skipped: Counter[str] = field(default_factory=Counter)
    first: dict[str, str] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        skipped = [{"reason": why, "count": n, "first": self.first[why]} for why, n in self.skipped.items()]
        return {"name": self.name, "format": self.format, "read": self.read, "skipped": skipped}


@dataclass
class Account:
    """`merged` counts, by reason, the records that repeat another. `notices` are what was assumed."""

    files: list[FileAccount] = field(default_factory=list)
    merged: Counter[str] = field(default_factory=Counter)
    notices: list[str] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        return {
            "files": [file.to_json() for file in self.files],
            "merged": [{"reason": why, "count": n} for why, n in self.merged.items() if n],
            "notices": self.notices,
        }

    def lines(self) -> list[str]:
        """The account as plain text. Nothing that came from a file can act on a terminal."""
        lines = []
        for file in self.files:
            lines.append(f"{file.name} ({file.format}): read {counted(file.read)}")
            lines += [f"  skipped {n:,}: {why} (first: {file.first[why]})" for why, n in file.skipped.items()]
        lines += [f"Merged {n:,}: {why}" for why, n in self.merged.items() if n]
        lines += [f"Note: {notice}" for notice in self.notices]
        return ["".join(letter if letter.isprintable() else " " for letter in line) for line in lines]


def counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{n:,} {kind}" for kind, n in counts.items() if n) or "no records"
