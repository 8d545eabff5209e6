"""However a file was saved or packed, and what happens when it is damaged or too large."""

import gzip
import io
import json
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller_core.errors import InvalidInput
from device_adapters.exports import documents, found, read_exports, sources
from tests.support.exports import (
    NOON,
    PLAIN,
    at,
    datum,
    entry,
    profile,
    read,
    rows,
    save,
    skipped,
    table,
    treatment,
)

CSV = f"time,glucose_mg_dl,bolus_u,note\n{at(0)},101,2.5,café\n{at(5)},102,,\n"
DOCUMENTS = [entry(0, 101), entry(5, 102), treatment(0, "Bolus", insulin=2.5, notes="café")]
JSON = json.dumps(DOCUMENTS, indent=1, ensure_ascii=False)


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


SAVED = {
    **{f"csv {code}": CSV.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    **{f"json {code}": JSON.encode(code) for code in ("utf-8-sig", "utf-16", "cp1252")},
    "old Mac lines": CSV.replace("\n", "\r"),
    "semicolons": "sep=;\r\n" + CSV.replace(",", ";").replace("2.5", "2,5"),
    "tabs": CSV.replace(",", "\t"),
    "title and footer": f"My export\n\n{CSV},,,\nEnd of report\n",
    "typed header": CSV.replace("time,glucose_mg_dl", ' Time ,"Glucose\n(mg/dL)"'),
    "pasted twice": CSV + CSV,
    "lines of json": "\n".join(map(json.dumps, DOCUMENTS)),
    "named lists": {"status": 200, "entries": DOCUMENTS[:2], "treatments": DOCUMENTS[2:]},
    "mongo": [DOCUMENTS[0] | {"date": {"$numberLong": str(int(1000 * NOON))}}, *DOCUMENTS[1:]],
    "NaN": [document | {"noise": float("nan")} for document in DOCUMENTS],
    "code fence": f"```json\n// mine\n{JSON}\n```\n",
    "gzip": gzip.compress(JSON.encode()),
    "zip with litter": zipped(**{"a/data": CSV, "__MACOSX/a/._data": b"\0\5", "README": "Hello"}),
    "zip in a zip": zipped(inner=zipped(data=CSV)),
}


@pytest.mark.parametrize("way", SAVED)
def test_it_reads_like_a_clean_file(tmp_path, way):
    history = read(tmp_path, SAVED[way]).history
    assert (rows(history.readings), rows(history.boluses)) == ([(0, 101), (5, 102)], [(0, 2.5)])


def test_a_folder_of_overlapping_files(tmp_path):
    save(tmp_path, CSV, JSON, table(PLAIN, (5.5, {"glucose": 102.4}), (10, {"glucose": 110})))
    export = read_exports([tmp_path])
    assert rows(export.history.readings) == [(0, 101), (5, 102), (10, 110)]
    assert rows(export.history.boluses) == [(0, 2.5)]
    assert export.account.merged.total() == 4


def test_a_bad_cell_does_not_hide_the_bolus_beside_it(tmp_path):
    export = read(tmp_path, CSV.replace("101", "#DIV/0!"))
    assert rows(export.history.boluses) == [(0, 2.5)]
    assert "line 2, '#DIV/0!' is not a number" in "\n".join(export.account.lines())


def test_a_row_that_was_cut_short_is_not_a_low(tmp_path):
    export = read(tmp_path, f"{CSV}{at(10)},15")
    assert len(export.history.readings) == 2
    assert skipped(export, "a whole row") == 1


def test_impossible_amounts_are_skipped(tmp_path):
    export = read(tmp_path, table(PLAIN, (0, {"glucose": 99, "carbs": 501, "bolus": -1, "basal": 36})))
    assert skipped(export, "not possible") == 3


def test_the_account_cannot_act_on_a_terminal(tmp_path):
    assert "\x1b" not in "".join(read(tmp_path, zipped(**{"\x1b[2J": CSV})).account.lines())


REFUSED = {
    "is empty": b"",
    "no known format": "name,price\napple,3\n",
    "no glucose, insulin or food": PLAIN,
    "save it as CSV": zipped(**{"[Content_Types].xml": ""}),
    "is a PDF": b"%PDF-1.4",
    "is a picture": b"\x89PNG\r\n\x1a\n\xe7,\xf0\n",
    "not valid JSON": JSON[:-30],
    "cannot be read": zipped(data=CSV)[:-30],
    "never closed": f'{CSV}{at(10)},103,,"oops\n{at(15)},104,,\n',
    "3 of its 5 rows": CSV + "yesterday,100,,\n" * 3,
    "archives deep": zipped(a=zipped(b=zipped(c=CSV))),
    "too many files": zipped(**{str(number): "" for number in range(sources.MAX_FILES + 1)}),
    "nested over": "[" * 100_000,
    "document of over": '[{"sgv": "' + "1" * 1_000_000 * (documents.MAX_DOCUMENT_MB + 1),
    "no time or number": CSV + "".join(f"word{number}\n" for number in range(10_001)),
    "100,000 characters": CSV + "1" * 200_000,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, cause):
    with pytest.raises(InvalidInput, match=f"file0.*{cause}"):
        read(tmp_path, REFUSED[cause])


def test_a_missing_file(tmp_path):
    with pytest.raises(InvalidInput, match="No such file"):
        read_exports([tmp_path / "absent"])


def test_a_file_past_the_limit_is_refused_before_any_is_parsed(tmp_path):
    broken, large = save(tmp_path, JSON[:-30], CSV)
    with large.open("ab") as file:
        file.truncate(sources.MAX_TOTAL_MB * 1_000_000 + 1)
    with pytest.raises(InvalidInput, match="too large"):
        read_exports([broken, large])


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped(data=content)])
def test_the_limit_is_on_the_unpacked_size(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(sources, "MAX_TOTAL_MB", 1)
    with pytest.raises(InvalidInput, match="too large"):
        read(tmp_path, pack(CSV.encode() + b"\n" * 1_000_000))


def test_the_limit_on_records_holds_across_files(tmp_path, monkeypatch):
    monkeypatch.setattr(found, "MAX_RECORDS", 5)
    assert len(read(tmp_path, CSV).history.readings) == 2
    with pytest.raises(InvalidInput, match="5 records in all"):
        read(tmp_path, CSV, JSON)


ODD = st.sampled_from([None, True, "", "x", "{", "[1]", -1, 1e308, 10**400, [], [None], [{}], {}, {"a": []}])
WHOLE = [
    entry(0, 100, isValid=True),
    treatment(0, "Temp Basal", percent=10, duration=30, carbs=5, insulin=1, _id="a", srvModified=1),
    profile(),
    datum(0, "cbg", value=5, units="mmol/L"),
    datum(0, "basal", rate=1, duration=60_000, deliveryType="temp"),
    datum(0, "wizard", carbInput=5, payload="{}", bolus={"normal": 1}),
    datum(0, "bolus", normal=1, extended=1, duration=600_000),
    datum(0, "insulin", dose={"total": 1}, formulation={}),
    datum(
        0, "pumpSettings", activeSchedule="a", basalSchedule=[{"start": 0, "rate": 1}], carbRatio=[], units={}
    ),
]


@settings(max_examples=300)
@given(st.sampled_from([(document, field) for document in WHOLE for field in document]), ODD)
def test_an_odd_field_never_loses_the_other_documents(tmp_path_factory, place, value):
    document, field = place
    export = read(tmp_path_factory.getbasetemp(), [document | {field: value}, entry(60, 123)])
    assert rows(export.history.readings)[-1] == (60, 123)
