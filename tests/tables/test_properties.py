import csv
import random
from contextlib import suppress

import pytest
from scipy import stats

import cvxre as cr
from cvxre.io.formula import FUNCTIONS, Formulas

CONVENTIONS = [(".", ""), (".", ","), (".", "'"), (".", " "), (",", ""), (",", "."), (",", "\u00a0"), (",", "\u2009")]


@pytest.mark.parametrize("seed", range(4))
def test_random_amounts_in_random_conventions_read_back(tmp_path, seed):
    rng, read = random.Random(seed), 0
    for _ in range(100):
        (mark, group), decimals, separator = rng.choice(CONVENTIONS), rng.choice([0, 1, 2, 3, 4]), rng.choice(",;\t|")
        sign = rng.choice(["{}", "${}", "{} €", "EUR {}", "{}\u00a0kr", " {} "])
        amounts = [round(10 ** rng.uniform(-1, 9), decimals) for _ in range(rng.randint(2, 12))]
        cells = [sign.format(f"{x:,.{decimals}f}".translate({ord(","): group, ord("."): mark})) for x in amounts]
        with (tmp_path / "c.csv").open("w", encoding=rng.choice(["utf-8", "utf-8-sig", "utf-16"]), newline="") as file:
            writer = csv.writer(file, delimiter=separator, lineterminator=rng.choice(["\n", "\r\n", "\r"]))
            writer.writerows([["Id", "Loss"], *enumerate(cells)])
        assert list(cr.read_loss(tmp_path / "c.csv", column="Loss", decimal=mark)._values) == amounts
        if separator == "," and mark == "," and (group == "." or decimals == 3):
            continue  # in a comma-separated file a point is a decimal point, and 1,250 is in thousands
        try:
            found = cr.read_loss(tmp_path / "c.csv", column="Loss")
        except cr.InputError as error:
            found = str(error)
        assert "three decimals" in found if isinstance(found, str) else list(found._values) == amounts
        read += not isinstance(found, str)
    assert read > 75


def test_fuzzed_cells_raise_only_our_errors(tmp_path):
    rng, read = random.Random(0), 0
    pieces = [*"0123456789" * 2, *".,'- ()%eE$€/:\";\n\0\u00a0²٣", "EUR", "inf", "nan", "1e400", "Jan", "Total"]
    for _ in range(1500):
        cells = ["".join(rng.choices(pieces, k=rng.randint(0, 5))) for _ in range(4)]
        (tmp_path / "c.csv").write_text("year;loss\n{};{}\n{};{}\n".format(*cells), encoding="utf-8")
        for keys in ({}, {"year": "year", "years": 100}):
            with suppress(cr.CvxreError):
                read += cr.read_loss(tmp_path / "c.csv", column="loss", **keys).nonnegative
    assert read > 50


def test_fuzzed_formulas_raise_only_our_errors():
    rng, treaty, read = random.Random(0), cr.QuotaShare(cr.Lines({"a": stats.expon()})), 0
    atoms = ["ceded", "retained", "gross", "0", "0.5", "2", "-1", "1e308", "x", "'a'", "1j", "None"]

    def formula(depth):
        if depth == 0 or rng.random() < 0.2:
            return rng.choice(atoms)
        a, b, name = formula(depth - 1), formula(depth - 1), rng.choice(list(FUNCTIONS))
        operator = rng.choice(["+", "-", "*", "/", "**", "<=", "@"])
        return rng.choice(
            [f"({a} {operator} {b})"] * 2 + [f"{name}({a})", f"{name}(ceded, {b})", f"mean({a})", f"{a}['a']", f"-{a}"]
        )

    for _ in range(4000):
        text = formula(3)
        text = text if rng.random() < 0.9 else text[: rng.randint(0, len(text))] + rng.choice("\0\\'=é\n")
        with suppress(cr.CvxreError):
            amounts = {name: getattr(treaty, name) for name in ("gross", "ceded", "retained")}
            read += Formulas(amounts, {"x": "std(ceded)"}).expression(text, "a test") is not None
    assert read > 200
