"""Programs that look into a reader of 0.1.0, subclass it or drive it keep working. 0.1.0 passes these too."""

import pytest

from device_adapters.exports.cells import Header
from device_adapters.exports.formats import Azt1d, CareLink, Clarity, LibreView, Plain, Uom
from device_adapters.exports.found import Found
from device_adapters.exports.sources import Source
from device_adapters.exports.tables import find_table
from tests.support.exports import AZT1D, CARELINK, CLARITY, LIBRE, table

PUMP = CARELINK.strip() + ",Sensor Calibration BG (mg/dL),BWZ Carb Input (exchanges),Sensor Exception\n"
OURS = "date,time,glucose_mg_dl,glucose_mmol_l,unit,carbs_g,bolus_u,basal_u_per_h,duration_min\n"
# A reader, a file, and the attributes that 0.1.0 had after its rows.
RELEASED = [
    (
        Azt1d,
        table(AZT1D, (0, {"Basal": 0.8, "CGM": 99}), (5, {})),
        {"bolus_type": 1, "basal": 2, "bolus": 3, "carbs": 4, "glucose": 5, "unit": 1.0}
        | {"rates": [(0, 0.8, 2), (300, None, 3)]},
    ),
    (
        CareLink,
        table(
            PUMP,
            (0, {"Basal Rate": 0.8, "Event Marker": "Insulin: 3"}),
            (5, {"Temp Basal A": 50, "Temp Basal T": "Percent", "Temp Basal D": "00:30:00"}),
            (10, {"Suspend": "USER_SUSPEND", "Bolus V": 21.5, "Bolus S": "CLOSED_LOOP_AUTO_INSULIN"}),
        ),
        {"date": 1, "rate": 4, "temp": [6, 5, 7], "bolus": [8, 9, 10, 15], "suspend": 11, "carbs": 12}
        | {"glucose": 13, "marker": 14, "finger_sticks": (3, 16), "exchanges": 17, "exception": 18}
        | {"unit": 1.0, "injections": [(0, 3, 2)], "automatic_days": True}
        | {
            "basal_events": [
                (0, 2, "rate", 0.8),
                (300, 3, "share", 0.5),
                (300, 3, "share_until_s", 2100),
                (2100, 3, "nothing", 0),
                (600, 4, "suspended", True),
            ]
        },
    ),
    (
        Clarity,
        table(CLARITY, (0, {"Event Type": "Insulin", "Insulin": 4})),
        {"event": 2, "subtype": 3, "glucose": 7, "insulin": 8, "carbs": 9, "counter": 12, "unit": 1.0}
        | {"unlabelled": [(0, 4, 2)]},
    ),
    (
        LibreView,
        table(LIBRE, (0, {"Historic": 100}), (5, {"Scan": 130})),
        {"historic": 4, "scan": 5, "rapid": 7, "carbs": 9, "servings": 10, "long": 12, "strip": 14}
        | {"calculator": [16, 17, 18], "unit": 1.0, "historic_s": [0], "scans": [(300, 130, 3)]},
    ),
    (
        Plain,
        OURS + "2024-03-14,12:00,99,,,,,0.8,\n2024-03-14,12:05,,,,,,1.2,30\n",
        {"date": 0, "glucose": 2, "mmol": 3, "row_unit": 4, "carbs": 5, "bolus": 6, "basal": 7, "duration": 8}
        | {"unit": 1.0, "unit_unstated": False, "rates": [(0, 0.8, 2)]},
    ),
    (
        Plain,
        "time,glucose,override,target_mg_dl,id,format\n2024-03-14T12:00Z,99,,,,\n",
        {"date": -1, "override": 2, "target": 3, "id": 4, "format": 5, "unit": None, "unit_unstated": True},
    ),
    (
        Uom,
        "basal_ts,basal_dose,insulin_kind\n14/03/2024 12:00,0.8,R\n",
        {"stream": "basal_ts", "amount": 1, "insulin_kind": 2, "rates": [(0, 0.8, 2)]},
    ),
    (Uom, "value,bg_ts\n", {"stream": "bg_ts", "amount": 0, "insulin_kind": -1}),
    (Uom, "bolus_ts,bolus_dose\n", {"stream": "bolus_ts", "amount": 1}),
    (Uom, "meal_ts,meal_type,carbs_g\n", {"stream": "meal_ts", "amount": 2}),
]


def driven(kind, text):
    """A reader that has been given the rows, five minutes apart."""
    names, *rows = (line.split(",") for line in text.splitlines())
    assert kind.matches(Header(names))
    reader = kind(Header(names), Found("file"))
    for index, cells in enumerate(rows):
        reader.found.where = ("line", index + 2)
        reader.row(300.0 * index, [*cells, ""])
    return reader


@pytest.mark.parametrize(("kind", "text", "attributes"), RELEASED, ids=[one[0].NAME for one in RELEASED])
def test_attributes_have_their_released_values(kind, text, attributes):
    reader = driven(kind, text)
    assert {name: getattr(reader, name) for name in attributes} == attributes


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        (Azt1d, "Wann,CGM,Essen\n,99,40"),
        (CareLink, "Wann,Sensor Glucose (mg/dL),Essen\n,99,40"),
        (Clarity, "Wann,Event Type,Glucose (mg/dL),Essen\n,EGV,99,\n,Carbs,,40"),
        (LibreView, "Wann,Record Type,Historic Glucose mg/dL,Essen\n,0,99,\n,5,,40"),
        (Plain, "Wann,glucose_mg_dl,Essen\n,99,40"),
    ],
)
def test_a_subclass_takes_another_header_and_names_its_columns(kind, text):
    class Translated(kind):
        @staticmethod
        def matches(header):
            return header.has("Wann")

        def locate(self, header):
            super().locate(header)
            self.time, self.carbs = header.named("Wann"), header.named("Essen")

    reader = driven(Translated, text)
    reader.finish(False)
    history = reader.found.history()
    assert (list(history.readings.glucose_mg_dl), list(history.meals.carbs_g)) == ([99], [40])


def test_a_subclass_adds_a_rate():
    class Stopped(Azt1d):
        def finish(self, newest_first):
            self.rates.append((120.0, 0.0, 3))
            super().finish(newest_first)

    reader = driven(Stopped, table(AZT1D, (0, {"Basal": 0.8})))
    reader.finish(False)
    assert reader.found.history().deliveries.rows() == [(0, 0.8, 2), (120, 0, 5)]


def test_a_loop_of_ones_own_follows_carelinks_sections(tmp_path):
    path = tmp_path / "pump.csv"
    path.write_text(
        "Index,Date,Time,Bolus Volume Delivered (U)\n1,2024/03/14,12:00:00,4\n"
        "Index,Date,Time,Sensor Glucose (mg/dL)\n2,2024/03/14,12:00:00,45\n"
    )
    content = path.read_bytes()
    found = find_table(Source(path.name, lambda: path.open("rb"), len(content)), content)
    reader = found.format(Header(found.names), Found(path.name))
    for _, cells, _ in found.rows():
        if reader.when(cells):
            reader.row(0.0, cells)
    history = reader.found.history()
    assert (history.boluses.rows(), history.readings.rows()) == ([(0, 4)], [(0, 45)])
