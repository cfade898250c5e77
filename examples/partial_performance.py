"""25 simulated units whose performance goes together with the covariate, so that signs and ranks
go wrong, as in Dümbgen (2016, arXiv:1202.1964). Writes partial_performance.png."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import adjformula as adj

random = np.random.default_rng(2016)
x = np.sort(random.uniform(-1, 1, 25))
truth = pd.Series(0.12 * x + random.normal(0, 0.045, 25))
truth -= truth.mean()
results = adj.adjust("y ~ x", pd.DataFrame({"x": x, "y": 1 - x / 2 + truth}))

table, rho = results.table(), np.corrcoef(x, truth)[0, 1]
true_rank, bounds = truth.rank(ascending=False), results.sensitivity(rho + 1e-9)
print(f"Correlation of covariate and performance: {rho:.3f}")
print(f"Slope: true -0.5, fitted {results.params['x']:.3f}")
print(f"Wrong signs: {(table['residual'] * truth < 0).sum()} of 25")
print(f"Ranks are off by {(table['rank'] - true_rank).abs().mean():.1f} places on average")
print(f"Inside the sensitivity bounds: {truth.between(bounds['lower'], bounds['upper']).sum()}")

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.6), layout="constrained")
left.axhline(0, color="grey", lw=0.8)
left.vlines(x, truth, table["residual"], color="grey", lw=0.8)
left.plot(x, truth, "o", label="True performance")
left.plot(x, table["residual"], "s", fillstyle="none", label="Residual")
left.set(xlabel="Covariate", ylabel="Performance")
right.plot([1, 25], [1, 25], "--", color="grey", lw=0.8)
right.plot(true_rank, table["rank"], "o", label="By residual")
right.plot(true_rank, table["raw_rank"], "x", label="By raw outcome")
right.set(xlabel="True rank", ylabel="Estimated rank")
for ax in (left, right):
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
figure.savefig("partial_performance.png", dpi=90)
