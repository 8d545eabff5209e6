"""The smallest .xlsx and .ods files that hold given rows."""

import io
import zipfile
from datetime import datetime
from xml.sax.saxutils import escape

_OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_STYLES = '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>'


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def xlsx(*sheets):
    """A sheet is rows of text, numbers and datetimes, or the XML of its rows."""

    def cell(value):
        if isinstance(value, datetime):
            return f'<c s="1"><v>{25569 + value.timestamp() / 86400}</v></c>'
        if isinstance(value, str):
            return f'<c t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        return f"<c><v>{value}</v></c>"

    def data(sheet):
        return (
            sheet if isinstance(sheet, str) else "".join(f"<row>{''.join(map(cell, r))}</row>" for r in sheet)
        )

    numbers = range(1, len(sheets) + 1)
    names = "".join(f'<sheet name="s{n}" sheetId="{n}" r:id="r{n}"/>' for n in numbers)
    links = "".join(
        f'<Relationship Id="r{n}" Type="{_OFFICE}/worksheet" Target="worksheets/{n}.xml"/>' for n in numbers
    )
    book = f'<Relationship Id="r" Type="{_OFFICE}/officeDocument" Target="xl/workbook.xml"/>'
    return zipped(
        {
            "[Content_Types].xml": "<Types/>",
            "_rels/.rels": f"<Relationships>{book}</Relationships>",
            "xl/workbook.xml": f'<workbook xmlns:r="{_OFFICE}"><sheets>{names}</sheets></workbook>',
            "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
            "xl/styles.xml": _STYLES,
        }
        | {
            f"xl/worksheets/{n}.xml": f"<worksheet><sheetData>{data(sheet)}</sheetData></worksheet>"
            for n, sheet in enumerate(sheets, 1)
        }
    )


def ods(rows, repeated=1):
    def cell(value):
        if isinstance(value, datetime):
            kind = f'"date" office:date-value="{value.isoformat()[:19]}"'
        else:
            kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        repeat = f'table:number-columns-repeated="{min(repeated, 16_000)}"'
        text = f"<text:p>{escape(str(value))}</text:p>"
        return f"<table:table-cell {repeat} office:value-type={kind}>{text}</table:table-cell>"

    start = f'<table:table-row table:number-rows-repeated="{repeated}">'
    body = "".join(f"{start}{''.join(map(cell, row))}</table:table-row>" for row in rows)
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<office:document-content><table:table table:name="s">{body}</table:table>'
            "</office:document-content>",
        }
    )
