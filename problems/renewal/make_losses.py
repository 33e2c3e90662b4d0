"""Write synthetic_losses.csv: 2,000 made-up years of large losses on three lines, with shared storms."""

from pathlib import Path

import numpy as np
import pandas as pd

YEARS = 2000
rng = np.random.default_rng(2027)


def years(rate):
    return np.repeat(np.arange(1, YEARS + 1), rng.poisson(rate, YEARS))


storms, fires, claims = years(0.5), years(1.2), years(0.6)
strength = np.minimum(3e6 * (1 + rng.pareto(1.3, len(storms))), 4e8)
parts = [
    (storms, 0, "property", strength * rng.uniform(0.7, 1.0, len(storms))),
    (storms, 0, "marine", strength * rng.beta(1, 5, len(storms))),
    (fires, 10_000, "property", rng.lognormal(14.5, 0.8, len(fires))),
    (claims, 20_000, "liability", rng.lognormal(14.3, 1.1, len(claims))),
]
table = pd.concat(
    pd.DataFrame(
        {"year": when, "event": first + np.arange(len(when)), "line": line, "loss": loss.round(-3).astype(int)}
    )
    for when, first, line, loss in parts
)
table.sort_values(["year", "event", "line"]).to_csv(Path(__file__).with_name("synthetic_losses.csv"), index=False)
