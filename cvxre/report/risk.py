"""What the programme does to the loss: by line, by return period, and under each view. And how the loss was fitted."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from cvxre import plot
from cvxre._log import attempting
from cvxre._text import money
from cvxre.errors import ModelError
from cvxre.losses.fitted.experience import Experience
from cvxre.losses.fitted.tail import FittedTail
from cvxre.losses.lines import Lines
from cvxre.measures.moments import mean
from cvxre.measures.tail import tvar
from cvxre.problem.evidence import Evidence
from cvxre.problem.result import Result
from cvxre.problem.solution import Solution
from cvxre.report.blocks import FEW_YEARS, Cell, Chart, Section, Table, Text, capitalised, spoken
from cvxre.report.decision import figure_rows
from cvxre.report.programmes import rests_on_few, side_by_side, unreinsured
from cvxre.studies.exceedance import exceedance


def gross_and_net(result: Result) -> Section:
    """The section on the gross and the net loss.

    It is shorter for a saved result, or for a loss without a year's tail.
    """
    solution, blocks = Solution(result), list[Any]()
    with attempting("The report's table by line", ModelError):
        blocks += _by_line(result)
    side: list[Any] = [
        Chart(partial(plot.exceedance, solution), "Losses before and after recoveries, without premiums")
    ]
    with attempting("The report's exceedance table", ModelError):
        table = exceedance(solution)[["gross OEP", "net OEP", "gross AEP", "net AEP"]].loc[10:1000]
        rows = [
            [f"1 in {period:,}", *(Cell(value, is_thin=rests_on_few(result, 1 / period)) for value in row)]
            for period, row in zip(table.index, table.to_numpy(), strict=True)
        ]
        header = ["Years", "Event, gross", "Event, net", "Year, gross", "Year, net"]
        if rows:
            side.append(Table("Return periods", header, rows, "The largest event of a year, and its total."))
    return Section("Gross and net", [*blocks, side])


def _by_line(result: Result) -> list[Table]:
    solution = Solution(result)
    parts = [solution.split(mean)]
    if len(parts[0]) == 1:
        return []
    if "TVaR 99%" in result.extras.figures["gross"]:
        parts.append(solution.split(tvar, 0.99))
    table, is_thin = pd.concat(parts, axis=1), rests_on_few(result, 0.01)
    rows = [
        [capitalised(spoken(line)), *(Cell(value, is_thin=is_thin and at > 1) for at, value in enumerate(row))]
        for line, row in (*zip(table.index, table.to_numpy(), strict=True), ("All lines", table.sum(skipna=False)))
    ]
    header = ["Line", "Expected, gross", "Expected, net", "Worst 1%, gross", "Worst 1%, net"][: 1 + 2 * len(parts)]
    caption = "The last two columns are each line's average loss in the worst 1% of the whole book's years."
    return [Table("By line", header, rows, caption * (len(parts) > 1))]


def views(result: Result, regrets: pd.DataFrame | None) -> Section:
    blocks: list[Any] = []
    for at, name in enumerate(result.extras.views, 1):
        programmes = [*side_by_side(result, name), unreinsured(result, name)]
        header = [capitalised(spoken(name)), *(own.name for own in programmes)]
        blocks.append(Table(f"View {at}", header, figure_rows(result, programmes, name)))
    if regrets is not None:
        names = [name for name in regrets if f"regret: {name}" in regrets]
        rows = [
            [capitalised(spoken(name)), *(Cell(row[f"regret: {view}"]) for view in names), Cell(row["worst regret"])]
            for name, row in regrets.iterrows()
        ]
        caption = "How far each programme falls short of the best one for each model, in the aim that was set."
        header = ["Programme chosen for", *(f"If {spoken(name)} is right" for name in names), "At worst"]
        blocks.append(Table("Regret", header, rows, caption))
    lead = [Text("The same programmes, at the same quoted premiums, under other models of the loss.")]
    return Section("Other views and stresses", lead + blocks if blocks else [])


def fitted_models(result: Result) -> Iterator[tuple[str, Experience | FittedTail]]:
    if not isinstance(result.extras, Evidence):
        return
    loss = result.extras.statement.offer.loss
    model = getattr(loss, "origin", None) or loss
    for line, source in (model.sources if isinstance(model, Lines) else {None: model}).items():
        source = getattr(source, "origin", None) or source
        source = source if isinstance(source, Experience) else getattr(source, "severity", source)
        if isinstance(source, Experience | FittedTail):
            yield spoken(line or ""), source


def fit(result: Result) -> Section:
    blocks: list[Any] = []
    for at, (line, model) in enumerate(fitted_models(result), 1):
        estimates = [
            [
                capitalised(str(name)),
                *(Cell(value, "money" if name in ("threshold", "scale") else "number") for value in row),
            ]
            for name, row in model.parameters.iterrows()
        ]
        layers = [
            [
                f"{money(row.limit)} xs {money(row.attachment)}",
                Cell(row.claims, "number"),
                Cell(row.burning_cost, is_thin=row.claims < FEW_YEARS),
                Cell(row.fitted_cost),
            ]
            for row in model.layers().itertuples()
        ]
        of_line, period = f" of the line \u201c{line}\u201d" if line else "", "a year" if model.is_annual else "a claim"
        years = f" in {len(model.years)} years" if isinstance(model, Experience) else ""
        said = f"The model{of_line} is fitted to {len(model.listing):,} claims{years}."
        said += f" The largest is {Cell(model.listing.upper)}."
        chart = Chart(partial(plot.fit, model), "The claims against the model")
        blocks += [Text(said), [chart, Table(f"Fit {at}", ["Parameter", "Estimate", "Standard error"], estimates)]]
        header = ["Layer", "Claims that reach it", f"Burning cost {period}", f"Modelled cost {period}"]
        blocks.append(Table(f"Burning cost {at}", header, layers))
    return Section("The loss model", blocks)


def market(result: Result) -> Section:
    rows = [
        [
            spoken(name),
            *(Cell(row[key], "share") for key in ("loss_on_line", "rate_on_line")),
            Cell(row["premium"]),
            Cell(row["fitted"]),
            Cell(round(row["dearer_by"], 3), "share"),
        ]
        for name, row in result.extras.market.items()
    ]
    if not rows:
        return Section("")
    header = ["Quote", "Loss on line", "Rate on line", "Expected premium", "By the curve", "Dearer by"]
    blocks: list[Any] = [Table("Market", header, rows, "A quote that is dearer by a negative amount is cheap.")]
    if any(not math.isnan(row["rate_on_line"]) for row in result.extras.market.values()):
        blocks.insert(
            0, Chart(partial(plot.price_curve, Solution(result)), "The quotes against the curve fitted to them")
        )
    return Section(
        "The market's prices", [Text("Layers are priced by a curve that is fitted to these quotes."), blocks]
    )
