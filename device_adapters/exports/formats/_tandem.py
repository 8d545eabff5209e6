"""Tandem's t:connect and Tandem Source: a section or a file for each kind of record."""

import re

from device_adapters.exports._clocks import joined
from device_adapters.exports.cells import Header, Unreadable, is_blank
from device_adapters.exports.formats._named import NO_RECORD, Named
from device_adapters.exports.stamps import instant_s

_EVENT = {"time": "eventdatetime"}
_HOUR = re.compile(r"\d+([ap]m)?")


class Tandem(Named):
    NAME = "Tandem"
    EMPTY_ROW = NO_RECORD
    REPEATS = (
        r"(food|correction)(delivered|bolussize)|bg(mgdl|mmoll)?|.*bolus(iscomplete|request.*)|isquickbolus"
    )
    LAYOUTS = (
        {"time": "completiondatetime", "delivered": "insulindelivered", "later": "bolexinsulindelivered"}
        | {"carbs?": "carbsize", "start?": "bolexstartdatetime", "end?": "bolexcompletiondatetime"}
        | {"percent?": "standardpercent", "length?": "duration(mins)?", "asked?": "eventdatetime"}
        | {"size?": "bolexsize"},
        _EVENT | {"device": "devicetype", "label": "description", "glucose": "readings.*"},
        _EVENT | {"device": "devicetype", "label": "description", "meter": "bg(mgdl|mmoll)?"},
        _EVENT | {"basal_dose": "commandedbasaldose.*"},
        _EVENT | {"type": "type", "basal": "basalrate"},
        _EVENT | {"type": "type", "event": "eventid", "on_board": "iob"},
        {"serial": "serialnumber", "time": "eventdate", "midnight": "120*am|0+", "last": "110*pm|230*"},
    )

    def locate(self, header: Header) -> None:
        super().locate(header)
        hourly = self.at["midnight"] >= 0
        self._hours = [column for column, name in enumerate(header.keys) if hourly and _HOUR.fullmatch(name)]

    def when(self, cells: list[str]) -> str | None:
        if self._hours:
            return joined(cells[self.time], "12:00")
        if is_blank(cells[self.time]):  # a bolus that was all extended has no completion of a first part
            return cells[self.at["start"]] or cells[self.at["asked"]]
        return super().when(cells)

    def amounts(self, time_s: float, cells: list[str]) -> bool:
        if self._hours:
            units = sum(self.number(cells[column]) or 0.0 for column in self._hours)
            self.found.daily_totals.append((time_s, "basal", units))
            return True
        delivered, later = (self.number(cells[self.at[part]]) or 0.0 for part in ("delivered", "later"))
        if later and delivered >= later and self._includes_later(delivered, later, cells):
            delivered = round(delivered - later, 4)
        self.found.bolus(time_s, delivered)
        if later:
            self.extend(time_s, later, self._minutes(cells))
        return super().amounts(time_s, cells) or bool(delivered or later)

    def _includes_later(self, delivered: float, later: float, cells: list[str]) -> bool:
        """t:connect gives the first part alone. In Tandem Source, the share that was asked for must tell."""
        if self.at["size"] >= 0:
            return False
        share = (self.number(cells[self.at["percent"]]) or 0.0) / 100
        includes = abs(1 - later / delivered - share) <= abs(delivered / (delivered + later) - share)
        self.found.notice(
            f"'Insulin Delivered' is read as {'including' if includes else 'leaving out'} the later part of "
            "an extended bolus, which fits 'Standard Percent' best; compare the daily boluses with the pump's"
        )
        return includes

    def _minutes(self, cells: list[str]) -> float | None:
        try:
            return max(instant_s(cells[self.at["end"]]) - instant_s(cells[self.at["start"]]), 60) / 60
        except Unreadable:
            return self.number(cells[self.at["length"]])
