"""Small workbooks in every format, written for the tests. A cell may be an `Error` or a `Formula`."""

import struct
import zipfile
from xml.sax.saxutils import escape

import openpyxl
import xlwt


class Error(str):
    pass


class Formula(str):
    pass


def xlsx(path, sheets, merges=(), hidden=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        page.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            page.append(
                [
                    f"={cell}" if isinstance(cell, Formula) else str(cell) if isinstance(cell, Error) else cell
                    for cell in row
                ]
            )
        for top, left, bottom, right in merges:
            page.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(path)


def xls(path, sheets, merges=(), hidden=()):
    book = xlwt.Workbook()
    for title, rows in sheets.items():
        page = book.add_sheet(title)
        page.visibility = int(title in hidden)
        for at, row in enumerate(rows):
            for column, cell in enumerate(row):
                if isinstance(cell, Error):
                    page.row(at).set_cell_error(column, str(cell))
                elif cell is not None:
                    page.write(at, column, xlwt.Formula(cell) if isinstance(cell, Formula) else cell)
        for top, left, bottom, right in merges:
            page.merge(top, bottom, left, right)
    book.save(str(path))


def ods(path, sheets, merges=(), hidden=()):
    spans = {(top, left): (bottom - top + 1, right - left + 1) for top, left, bottom, right in merges}

    def written(place, cell):
        start = '<table:table-cell table:number-rows-spanned="{}" table:number-columns-spanned="{}"'.format(
            *spans.get(place, (1, 1))
        )
        if cell is None or isinstance(cell, Formula):
            return start + (f' table:formula="of:={cell}"/>' if cell else "/>")
        if isinstance(cell, str):
            kind = ' office:string-value="" calcext:value-type="error"' * isinstance(cell, Error)
            return f'{start} office:value-type="string"{kind}><text:p>{escape(cell)}</text:p></table:table-cell>'
        return f'{start} office:value-type="float" office:value="{cell}"/>'

    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "style")
    )
    text = (
        f'<office:document-content {spaces} xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:'
        'calcext:1.0"><office:automatic-styles><style:style style:name="unseen"><style:table-properties '
        'table:display="false"/></style:style></office:automatic-styles><office:body><office:spreadsheet>'
    )
    for title, rows in sheets.items():
        text += f'<table:table table:name="{title}" table:style-name="{"unseen" if title in hidden else "plain"}">'
        for at, row in enumerate(rows):
            cells = "".join(written((at, column), cell) for column, cell in enumerate(row))
            text += (
                f'<table:table-row>{cells}<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
            )
        text += (
            '<table:table-row table:number-rows-repeated="1000000"><table:table-cell/></table:table-row></table:table>'
        )
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("content.xml", text + "</office:spreadsheet></office:body></office:document-content>")


def record(kind, body=b""):
    head = bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])
    return head + bytes([len(body)]) + body


def wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb(path, sheets, merges=(), hidden=()):
    def written(column, cell):
        place = struct.pack("<2I", column, 0)
        if isinstance(cell, Error):
            return record(3, place + b"\x17")
        return record(6, place + wide(cell)) if isinstance(cell, str) else record(5, place + struct.pack("<d", cell))

    book, links = record(131) + record(143), ""
    with zipfile.ZipFile(path, "w") as file:
        for number, (title, rows) in enumerate(sheets.items(), 1):
            book += record(156, struct.pack("<2I", title in hidden, number) + wide(f"rId{number}") + wide(title))
            links += (
                f'<Relationship Id="rId{number}" Target="worksheets/sheet{number}.bin" Type="http://schemas.'
                'openxmlformats.org/officeDocument/2006/relationships/worksheet"/>'
            )
            part = record(129) + record(148, struct.pack("<4I", 0, len(rows), 0, 9)) + record(145)
            for at, row in enumerate(rows):
                part += record(0, struct.pack("<I", at) + bytes(13))
                part += b"".join(written(column, cell) for column, cell in enumerate(row) if cell is not None)
            part += record(146)
            part += b"".join(record(176, struct.pack("<4I", top, end, left, right)) for top, left, end, right in merges)
            file.writestr(f"xl/worksheets/sheet{number}.bin", part + record(130))
        file.writestr("xl/workbook.bin", book + record(144) + record(157, bytes(26)) + record(132))
        file.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{links}</Relationships>")
        file.writestr(
            "_rels/.rels",
            '<Relationships><Relationship Id="rId1" Target="xl/workbook.bin" Type="http://schemas.openxmlformats.org/'
            'officeDocument/2006/relationships/officeDocument"/></Relationships>',
        )


WRITERS = {"xlsx": xlsx, "xls": xls, "ods": ods, "xlsb": xlsb}
