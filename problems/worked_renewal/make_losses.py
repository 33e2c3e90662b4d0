"""Write the synthetic data of this renewal: ten years of large claims, and two catastrophe models' event tables."""

from pathlib import Path

import numpy as np
import pandas as pd

rng, folder = np.random.default_rng(2027), Path(__file__).parent

year = np.repeat(np.arange(2016, 2026), rng.poisson(18, 10))
amount = 3e5 * (1 + rng.pareto(1.7, len(year))) / 1.04 ** (2027 - year)
claims = pd.DataFrame({"year": year, "amount": amount.round(-3).astype(int)})
claims[claims["amount"] >= 250_000].to_csv(folder / "synthetic_large_claims.csv", index=False)

for name, rate, shape in (("a", 0.6, 1.25), ("b", 0.75, 1.2)):
    # Events are spread evenly over the logarithm of their chance, so that rare ones are listed too.
    chances = np.geomspace(1, 1e-3, 121)
    loss = np.minimum(2e6 * np.sqrt(chances[:-1] * chances[1:]) ** (-1 / shape), 1.5e8) * rng.lognormal(0, 0.1, 120)
    events = pd.DataFrame({"rate": (-rate * np.diff(chances)).round(7), "loss": loss.round(-4).astype(int)})
    events.to_csv(folder / f"synthetic_catastrophes_{name}.csv", index=False)
