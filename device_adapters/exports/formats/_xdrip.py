"""xDrip+'s export, in the layout of SiDiary. Its BOLUS column holds long-acting insulin too."""

from device_adapters.exports.formats._named import NO_RECORD, Named


class XDrip(Named):
    NAME = "xDrip+"
    EMPTY_ROW = NO_RECORD
    LAYOUTS = (
        {"date": "day", "time": "time", "glucose": "udtcgms"}
        | {"meter?": "bglevel", "carbs?": "chgr", "injection?": "bolus"},
    )
