import datetime
import gzip
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import ROOT

import cvxre as cr
from cvxre.cli import main

AMOUNTS = [1250.5, 12500, 7000.25, 980]
CLEAN = "Claim,Amount\nC1,1250.5\nC2,12500\nC3,7000.25\nC4,980\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="claims.csv", **keys):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return cr.read_loss(tmp_path / name, **{"column": "Amount"} | keys)

    return read


FORMS = {
    "mark and CRLF": ("\ufeff" + CLEAN).replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "sep line": "sep=~\n" + CLEAN.replace(",", "~"),
    "blanks between": CLEAN.replace(",", "  "),
    "title that repeats a name": "Amount\nas at 31.12.2025, in EUR\n\n" + CLEAN,
    "empty rows and columns": ",,,\n,CLAIM,, amount \n,C1,,1250.5\n,,,\n\n,C2,,12500\n,C3,,7000.25\n,C4,,980\n",
    "German": "Nr;Amount\n1;1.250,50 €\n2;12.500,- €\n3;7.000,25 €\n4;980,00 €\n".encode("cp1252"),
    "French": "Nr;Amount\n1;1\u202f250,5\n2;12\u00a0500\n3;7 000,25 EUR\n4;980\n",
    "Swiss": "Nr;Amount\n1;CHF 1'250.50\n2;Fr. 12\u2019500.-\n3;7'000.25\n4;9.8E+02\n",
    "text": 'Nr,Amount\n1,\'1250.5\n2,"$12,500"\n3,"=""7000.25"""\n4, USD 980 \n',
    "one column with commas": "Amount\n1250,5\n12500\n7000,25\n980\n",
    "quoted decimal commas": 'Nr,Amount\n1,"1.250,5"\n2,12500\n3,"7000,25"\n4,980\n',
    "a note over two lines": CLEAN.replace("C2", '"C2\nreopened"'),
    "NUL padding": CLEAN.replace("C1", "C1\0\0"),
    "units": CLEAN.replace("Amount\n", "Amount\n-,EUR\n"),
    "total": CLEAN + "Grand Total,21730.75\n",
    "rounded total": CLEAN + "Summe,21730.76\n",
    "total without a label": CLEAN + ",21730.75\n",
    "total after a gap": "Amount\n1250.5\n12500\n7000.25\n980\n\n21730.75\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_listing(read, form):
    loss = read(FORMS[form])
    assert list(loss._values) == AMOUNTS
    assert any("total" in note for note in loss.notes) == ("total" in form)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("Title\n\n" + CLEAN + "C5,tbc\n", r"claims\.csv, row 8, column 'Amount': 'tbc' is not a number"),
        (CLEAN + "C5,#N/A\n", "error value"),
        (CLEAN + "C5,(15.00)\n", "negative"),
        (CLEAN + "C5,15-\n", "negative"),
        (CLEAN + "C5,\n", r'empty.*drop = \["empty"\]'),
        (CLEAN + "C5,5k\n", "'5k'"),
        (CLEAN + "C5,5 MIO\n", "not a number"),
        (CLEAN + "C5,5%\n", "not a number"),
        (CLEAN + "C5,1e999\n", "too large"),
        (CLEAN + "C5,1,234.50\n", "row 6 has more cells"),
        (CLEAN.replace("C2", '"C2'), "quotation mark"),
        (CLEAN + "Total,99\n", "total_row"),
        (CLEAN + "Samtals,21730.75\n", "total_row"),
        (CLEAN + "Subtotal,21730.75\nC5,3\n", "middle"),
        ("A,Amount\n1,$5\n2,€6\n", "Mixed currencies"),
        ("Currency,Amount\nEUR,5\nGBP,6\n", "Mixed currencies"),
        ("Amount,amount\n1,2\n", "repeated"),
        ("A;Amount\n1;1.250\n2;7.000\n", "decimal"),
        ("A;Amount\n1;1.25\n2;7,5\n", "does not fit"),
        ("A,Amount\n-,$000\n1,5\n", "000"),
        ("A,Amount\n", "no rows"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "xlsx"),
        (b"PK\x03\x04" + bytes(99), "workbook"),
        (b"PAR1" + bytes(99), "Parquet"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:30], "damaged"),
        (bytes(range(256)), "not a text table"),
    ],
    ids=lambda value: str(value)[-18:],
)
def test_refusals(read, content, words):
    with pytest.raises(cr.InputError, match=words):
        read(content)


def test_keys_settle_what_is_ambiguous(read):
    assert list(read("A;Amount\n1;1.250\n", decimal=",")._values) == [1250]
    assert list(read("A;Amount\n1;1.250\n", decimal=".")._values) == [1.25]
    assert list(read("A,Amount\n1,1.250\n")._values) == [1.25]
    assert len(read(CLEAN + "Total,99\n", total_row=False)) == 5
    loss = read(CLEAN + "C5,\nC6,-1\nC7,-2\n", drop=["empty", "negative"])
    assert list(loss._values) == AMOUNTS
    assert [note.split(": ")[1] for note in loss.notes] == [
        "left out 1 row with empty amounts.",
        "left out 2 rows with negative amounts.",
    ]


def test_an_ordinary_row_that_happens_to_be_the_sum_is_kept(read):
    assert len(read("Claim,Amount\nC1,10\nC2,20\nC3,30\nC4,60\n")) == 4


@pytest.mark.parametrize(
    ("name", "page"), [("Сумма", "cp1251"), ("Škoda", "cp1250"), ("損害額", "cp932"), ("损失", "gbk")]
)
def test_code_pages(read, name, page):
    assert list(read(CLEAN.replace("Amount", name).encode(page), column=name)._values) == AMOUNTS


def test_spellings_of_one_line(read):
    content = (
        "year,line,Amount\n1,Véhicules,1\n1,VÉHICULES ,2\n1,Véhicules.,2\n1,7,3\n1,7.0,3\n".encode()
        + "1,Véhicules,4\n".encode("cp1252")
    )
    assert read(content, year="year", years=1, line="line").lines == ("7", "Véhicules")


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%Y %I:%M %p",
        "%d.%m.%y",
        "%d-%b-%y",
        "%B %d %Y",
        "%Y%m%d",
        "%Y%m",
        "%d%b%Y",
        "%Y-%m-%dT%H:%M:%S.123+01:00",
        "%m/%d/%y",
        "FY%Y",
        "serial",
    ],
)
def test_dates(read, pattern):
    days = [datetime.datetime(*day) for day in ((2019, 1, 3), (2019, 12, 31), (2021, 7, 14))]
    cells = [
        (day - datetime.datetime(1899, 12, 30)).days if pattern == "serial" else day.strftime(pattern) for day in days
    ]
    loss = read("Date,Amount\n" + "".join(f"{cell},5\n" for cell in cells), year="Date", years=3)
    assert list(loss.to_frame()["year"]) == [2019, 2019, 2021]


@pytest.mark.parametrize(
    ("cells", "words"), [(["19/01/20", "20/03/19"], "first or last"), (["2019-01-01", "unknown"], "row 3")]
)
def test_unclear_dates(read, cells, words):
    with pytest.raises(cr.InputError, match=words):
        read("Date,Amount\n" + "".join(f"{cell},5\n" for cell in cells), year="Date", years=3)


@pytest.mark.parametrize(
    ("ending", "words"),
    [
        ("", None),
        ("Total,{total}\n", None),
        ("C,tbc\n", "row 60003"),
        ("C,-5\n", "row 60003"),
        ("C,1,234.5\n", "more cells"),
        ('"C,1\nD,2\n"E",3\n', "quotation"),
    ],
)
def test_large_files_are_held_to_the_same_rules(read, ending, words):
    amounts = np.random.default_rng(0).integers(1, 10**6, 60_000) / 100
    content = (
        "Claim,Amount\n\n" + "".join(f"C{i},{x}\n" for i, x in enumerate(amounts)) + ending.format(total=amounts.sum())
    )
    if words is None:
        assert read(content)._values == pytest.approx(amounts, rel=1e-15)
    else:
        with pytest.raises(cr.InputError, match=words):
            read(content)


def test_large_semicolon_file_does_not_guess_thousands(read):
    with pytest.raises(cr.InputError, match="decimal"):
        read("Claim;Amount\n" + "".join(f"C{i};{1 + i % 900}.250\n" for i in range(40_000)))


def test_workbook_and_parquet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Cover sheet"])
    for title in ("2024", "2025"):
        sheet = book.create_sheet(title)
        for row in (
            ["Large losses"],
            [],
            ["Date", "Amount"],
            [datetime.date(2024, 5, 1), 5],
            [datetime.date(2025, 5, 1), "1,250.50"],
        ):
            sheet.append(row)
    book["2025"]["B4"].number_format, book["2025"]["B5"] = "[$€-407] #,##0", "$3"
    book.save(tmp_path / "b.xlsx")
    keys = {"column": "amount", "year": "date", "years": 2}
    assert list(cr.read_loss(tmp_path / "b.xlsx", sheet="2024", **keys).to_frame()["loss"]) == [5, 1250.5]
    with pytest.raises(cr.InputError, match="key sheet"):
        cr.read_loss(tmp_path / "b.xlsx", **keys)
    with pytest.raises(cr.InputError, match=r"row 5.*Mixed currencies"):
        cr.read_loss(tmp_path / "b.xlsx", sheet="2025", **keys)
    pd.DataFrame({"year": pd.to_datetime(["2024-01-01", "2025-06-01"]), "loss": [1, 2]}).to_parquet(
        tmp_path / "t.parquet"
    )
    assert list(cr.YearEvents(tmp_path / "t.parquet", 2).to_frame()["year"]) == [2024, 2025]


def test_quote_sheet(tmp_path):
    rows = ["Quotes 2027", "Name;Line;Attachment;Limit;Premium;Max share;Reinstatements"]
    rows += [
        'A; FIRE ;1.000.000;4.000.000;125.000,50 €;12,5 %;"100%; 50%"',
        "B;;5.000.000;Unlimited;800,00 €;;",
        "C;;0;10;1;0,5;2 @ 75%",
        "D;;10;10;1;;none",
        "Total;;;;125.802,50 €;;",
    ]
    (tmp_path / "q.csv").write_text("\n".join(rows), encoding="cp1252")
    a, b, c, d = cr.Quotes(cr.YearEvents({"year": [1], "line": ["Fire"], "loss": [1]}, 1), tmp_path / "q.csv").quotes
    assert a == cr.Quote(
        name="A", line="Fire", attachment=1e6, limit=4e6, premium=125000.5, max_share=0.125, reinstatements=[1, 0.5]
    )
    assert (b.limit, b.reinstatements, c.reinstatements, d.reinstatements) == (None, None, (0.75, 0.75), ())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_problem_files_from_windows_editors(tmp_path, encoding):
    text = (ROOT / "problems" / "kaluszka" / "example_3_3.toml").read_text().replace("approximately", "à peu près")
    (tmp_path / "p.toml").write_text(text.replace("income - ", "income \u2013 "), encoding, newline="\r\n")
    assert cr.load(tmp_path / "p.toml").title.endswith("à peu près")


@pytest.mark.parametrize("path", [r"C:\data\claims.csv", r"data\new.csv"])
def test_a_backslash_gets_a_hint(tmp_path, path):
    rest = '[treaty]\nform = "free"\n[objective]\nminimize = "1"'
    (tmp_path / "p.toml").write_text(f'[loss]\nfile = "{path}"\ncolumn = "x"\n{rest}')
    with pytest.raises(cr.InputError, match="backslash"):
        cr.load(tmp_path / "p.toml")


def test_inspect_and_new(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my claims.csv").write_text(
        "No;Date;LOB;Incurred\n1;3.1.2020;a;1,5\n2;4.2.2022;B;20\n3;5.2.2022;b;7\nTotal;;;28,5\n"
    )
    assert main(["inspect", "my claims.csv", "--json"]) == 0
    seen = json.loads(capfd.readouterr().out)
    assert (seen["rows"], seen["years"]["count"], seen["lines"], seen["largest"]) == (
        3,
        3,
        {"a": 1, "B": 2},
        [20, 7, 1.5],
    )
    assert "a total" in seen["notes"][0]
    assert main(["new", "my claims.csv"]) == 0
    assert cr.load("my claims.toml").solve().status == "optimal"
    (tmp_path / "my claims.toml").write_text("mine")
    assert main(["new", "my claims.csv"]) == 2
    assert (tmp_path / "my claims.toml").read_text() == "mine"


def test_large_file_with_a_late_padding_byte_or_open_quote(tmp_path):
    file, body = tmp_path / "large.csv", "claim,amount\n" + "".join(f"C{i},{i % 97}.5\n" for i in range(80_000))
    file.write_text(body + "X,12\x0034\nY,1\n")
    assert cr.read_loss(file, column="amount").upper == 1234
    file.write_text(body + '"X,5\nY,6\nZ",7\n')
    with pytest.raises(cr.InputError, match="row 80002: a quotation mark"):
        cr.read_loss(file, column="amount")
