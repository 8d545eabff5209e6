"""What was read, merged and skipped, and why."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Day(NamedTuple):
    """What was read for one local day. Basal is known for `basal_hours` of it."""

    date: str
    basal_u: float
    basal_hours: float
    bolus_u: float
    carbs_g: float
    boluses: int

    @property
    def insulin_u(self) -> float:
        return self.basal_u + self.bolus_u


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
    days: list[Day] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        return {
            "files": [file.to_json() for file in self.files],
            "merged": [{"reason": why, "count": n} for why, n in self.merged.items() if n],
            "notices": self.notices,
            "daily": [day._asdict() for day in self.days],
        }

    def lines(self) -> list[str]:
        """The account as plain text. Nothing that came from a file can act on a terminal."""
        lines = []
        for file in self.files:
            lines.append(f"{file.name} ({file.format}): read {counted(file.read)}")
            lines += [f"  skipped {n:,}: {why} (first: {file.first[why]})" for why, n in file.skipped.items()]
        lines += [f"Merged {n:,}: {why}" for why, n in self.merged.items() if n]
        lines += [self._daily_means()] if self.days else []
        lines += [f"Note: {notice}" for notice in self.notices]
        return ["".join(letter if letter.isprintable() else " " for letter in line) for line in lines]

    def _daily_means(self) -> str:
        """Each over the time for which it is recorded."""
        hours = sum(day.basal_hours for day in self.days)
        basal = f"{24 * sum(day.basal_u for day in self.days) / hours:.1f} U" if hours else "unknown"
        if 0 < (share := hours / (24 * max(len(self.days) - 1, 1))) < 0.9:  # the ends are part days
            basal += f" (known for {share:.0%} of the time)"
        boluses, meals = ([x for day in self.days if (x := getattr(day, f))] for f in ("bolus_u", "carbs_g"))
        bolus_u, carbs_g = (sum(amounts) / max(len(amounts), 1) for amounts in (boluses, meals))
        return f"Daily mean: basal {basal}, bolus {bolus_u:.1f} U, carbohydrate {carbs_g:.0f} g"


def counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{n:,} {kind.replace('_', ' ')}" for kind, n in counts.items() if n) or "no records"
