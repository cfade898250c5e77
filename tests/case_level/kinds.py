"""One fit of each kind of interval, for the tests of what all must answer alike."""

from unittest import mock

import numpy as np

import adjformula as adj


def few_draws():
    """Where the critical values' precision is not what is tested."""
    return mock.patch("adjformula.inference.comparisons.default_count", lambda units: 1999)


def with_extras(data, seed=0):
    """Adds a skewed outcome, clusters and survival times to simulated cases."""
    random = np.random.default_rng(seed)
    return data.assign(
        stay=data.y + 2 * random.lognormal(size=len(data)),
        patient=data.groupby("unit").cumcount() // 2 + 1000 * data.unit,
        time=random.exponential(np.exp(-data.y / 3)),
        status=(random.random(len(data)) < 0.8).astype(int),
    )


def _kind(response, resample=None, **settings):
    def fit(data, bar="unit", **more):
        results = adj.two_way(f"{response} ~ x | {bar}", data, **settings, **more)
        return getattr(results, resample)(999) if resample else results

    return fit


KINDS = {
    "classical": _kind("y"),
    "HC2": _kind("y", cov_type="HC2"),
    "CR2": _kind("y", cov_type="HC2", cluster="patient"),
    "auto": _kind("y", cov_type="auto"),
    "skewed auto": _kind("stay", cov_type="auto"),
    "wild": _kind("y", "wild_bootstrap"),
    "residual": _kind("stay", "residual_bootstrap"),
    "binomial": _kind("event", family="binomial"),
    "quasi": _kind("count", family="poisson", cov_type="quasi"),
    "clustered poisson": _kind("count", family="poisson", cluster="patient"),
    "survival": _kind("Surv(time, status)"),
}


def assert_consistent(table, alpha=0.05):
    """P-values, flags and bounds tell one story."""
    table = table.dropna(subset="difference")
    assert len(table)
    assert np.isfinite(table.iloc[:, :5]).all(axis=None)
    assert ((table["p_value"] <= alpha) == (table["flag"] != "unclear")).all()
    assert ((table["lower"] > 0) == (table["flag"] == "better")).all()
    assert ((table["upper"] < 0) == (table["flag"] == "worse")).all()


def critical(table):
    return ((table["upper"] - table["lower"]) / (2 * table["se"])).dropna().to_numpy()


def dense_critical(contrasts, covariance, df, draws=50_000):
    """The 95% point of the largest |t|, by plain simulation."""
    random, joint = np.random.default_rng(0), contrasts @ covariance @ contrasts.T
    values, vectors = np.linalg.eigh(joint / np.sqrt(np.outer(*[joint.diagonal()] * 2)))
    root = (vectors * np.sqrt(np.maximum(values, 0)))[:, values > 1e-9]
    largest = np.abs(random.standard_normal((draws, root.shape[1])) @ root.T).max(axis=1)
    return np.quantile(largest / np.sqrt(random.chisquare(df, draws) / df), 0.95)
