"""The numerical example of Dümbgen (2016, arXiv:1202.1964). Writes ranking_errors.png."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import adjformula as adj

# Ranking errors depend on the design alone, so any outcome will do.
units = pd.DataFrame({"x": np.linspace(0, 1, 70), "y": np.random.default_rng(0).normal(size=70)})
figure, axes = plt.subplots(1, 2, figsize=(12, 4.6), sharey=True, layout="constrained")
for ax, formula in zip(axes, ["y ~ x", "y ~ x + I(x^2)"], strict=True):
    results = adj.adjust(formula, units)
    results.plot("ranking_errors", ax=ax, x=units["x"])
    ax.set(xlabel=f"x, in the model {formula}", ylim=(0, 8))
    print(
        f"{formula}: largest leverage {results.leverage.max():.4f}, "
        f"ranking error at the end {results.ranking_errors()[0]:.5f}"
    )
figure.savefig("ranking_errors.png", dpi=90)
