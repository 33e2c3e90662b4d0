import zipfile

import pytest
from spreadsheets import WRITERS, Error, Formula, xlsx

import cvxre as cr

CLAIMS = [
    ["Large losses"],
    [],
    ["year", "line", "loss"],
    [2020, "fire", 5.5],
    [2020, "fire", "1,250.50"],
    [2022, "01", 7],
]
YEARS = cr.YearEvents({"year": [1, 1], "line": ["fire", "NA"], "loss": [1, 2]}, 1)
TERMS = ["name", "line", "premium", "attachment", "limit"]


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def save(rows, **settings):
        path = tmp_path / f"book.{request.param}"
        WRITERS[request.param](path, rows if isinstance(rows, dict) else {"Data": rows}, **settings)
        return path

    save.kind = request.param
    return save


def rows_of(loss):
    return sorted(loss.to_frame()[["year", "line", "loss"]].to_numpy().tolist())


def test_every_format_means_the_same(save):
    loss = cr.YearEvents(save(CLAIMS), 3)
    assert (rows_of(loss), loss.notes) == ([[2020, "fire", 5.5], [2020, "fire", 1250.5], [2022, "01", 7]], ())


@pytest.mark.parametrize("place", [1, 3, 4])
@pytest.mark.parametrize(("cell", "words"), [(Error("#REF!"), "error value"), (Formula("1+1"), "no stored result")])
def test_a_broken_cell_is_never_a_default(save, place, cell, words):
    if save.kind == "xlsb" and isinstance(cell, Formula):
        pytest.skip("an xlsb formula always has a result")
    row = ["second", "fire", 3, 20, 20]
    row[place] = cell
    with pytest.raises(cr.InputError, match=f"row 3.*{TERMS[place]}.*{words}"):
        cr.Quotes(YEARS, save([TERMS, ["first", "fire", 5, 10, 10], row]))


def test_an_error_below_the_last_value_is_not_a_missing_row(save):
    with pytest.raises(cr.InputError, match=r"row 4.*error value"):
        cr.read_loss(save([["loss"], [1], [2], [Error("#REF!")]]), column="loss", drop=["empty"])


def test_merged_cells(save):
    rows = [TERMS, ["first", "fire", 5, 10, 10], ["second", None, 3, 20, None]]
    assert [quote.line for quote in cr.Quotes(YEARS, save(rows, merges=[(1, 1, 2, 1)])).quotes] == ["fire", "fire"]
    with pytest.raises(cr.InputError, match=r"row 3, column 'limit'.*merged"):
        cr.Quotes(YEARS, save(rows, merges=[(1, 4, 2, 4)]))
    claims = [["year", "line", "loss"], [2020, "a", 1], [None, "b", 2]]
    assert rows_of(cr.YearEvents(save(claims, merges=[(1, 0, 2, 0)]), 1)) == [[2020, "a", 1], [2020, "b", 2]]


def test_hidden_sheets(save):
    loss = cr.YearEvents(save({"Cover": [["see inside"]], "Old": CLAIMS}, hidden=["Old"]), 3)
    assert "'Old' is hidden" in loss.notes[0]
    with pytest.raises(cr.InputError, match=r"'Old' \(hidden\).*key sheet"):
        cr.YearEvents(save({"New": CLAIMS[:4], "Old": CLAIMS}, hidden=["Old"]), 3)


def test_quote_sheets_map_and_ignore_columns(save):
    path = save([["Layer", "Market", "Price", "line", "limit"], ["a", "x", 5, "NA", "N/A"], ["b", "y", 6, "n/a", 9]])
    with pytest.raises(cr.InputError, match=r"unknown column 'Market'.*ignore"):
        cr.Quotes(YEARS, path, columns={"name": "Layer", "premium": "Price"})
    a, b = cr.Quotes(YEARS, path, columns={"name": "Layer", "premium": "Price"}, ignore=["market"]).quotes
    assert (a, b) == (cr.Quote(name="a", premium=5, line="NA"), cr.Quote(name="b", premium=6, limit=9))


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ('<row r="900000"><c r="XFD900000"><v>1</v></c></row>', "stray cells"),
        ("<row><c><v>1</v></c></row>" * 1_000_000, "times its size"),
    ],
    ids=["far apart", "repeated"],
)
def test_a_workbook_that_expands_enormously_is_refused(tmp_path, cells, words):
    xlsx(tmp_path / "small.xlsx", {"Data": [["loss"], [1]]})
    with zipfile.ZipFile(tmp_path / "small.xlsx") as small, zipfile.ZipFile(tmp_path / "b.xlsx", "w", 8) as large:
        for name in small.namelist():
            large.writestr(name, small.read(name).replace(b"</sheetData>", cells.encode() + b"</sheetData>"))
    with pytest.raises(cr.InputError, match=words):
        cr.read_loss(tmp_path / "b.xlsx", column="loss")
