import numpy as np
import pandas as pd
import pytest

import adjformula as adj
from tests.reference import close, real_data


def trusts(level):
    random = np.random.default_rng(0)
    expected = random.uniform(500, 4000, 120)
    deaths = random.poisson(level * expected * random.lognormal(0, 0.06, 120))
    data = pd.DataFrame({"trust": range(120), "deaths": deaths, "expected": expected})
    formula = "deaths ~ offset(log(expected)) | trust"
    return data, adj.two_way(formula, data, family="poisson", better="lower")


@pytest.mark.parametrize(
    ("family", "cov_type"), [("poisson", "auto"), ("poisson", "quasi"), ("gamma", "classical")]
)
def test_shmi_does_not_depend_on_the_currency(family, cov_type):
    data, options = real_data("medpar"), {"family": family, "cov_type": cov_type}
    whole, thousands = (
        adj.two_way("y ~ age80 | provnum", data.assign(y=data.los * factor), **options)
        for factor in (310, 0.31)
    )
    close(whole.outliers(method="shmi")["z"], thousands.outliers(method="shmi")["z"], 1e-3)


def test_shmi_without_rescaling_is_the_published_convention():
    data, results = trusts(1.03)
    logs = np.log(data.deaths / data.expected)
    z = (logs * np.sqrt(data.expected)).sort_values()[12:-12]
    w = data.expected[z.index]
    between = (z @ z - 95) / (w.sum() - w @ w / w.sum())
    table = results.outliers(method="shmi", rescale=False)
    close(table["z"], logs / np.sqrt(1 / data.expected + between))
    close(table.attrs["between_variance"], between)
    summary = str(results.summary(outliers="shmi", rescale=False))
    assert f"{table['z'].max():.2f}" in summary


def test_robust_outliers_keep_an_outside_standard_as_their_centre():
    results = trusts(1.05)[1]
    rescaled, outside = results.outliers(), results.outliers(rescale=False)
    assert abs(rescaled["z"].mean()) < 0.1
    assert outside["z"].mean() == pytest.approx(0.05 / np.hypot(0.05, 0.065), abs=0.15)
    assert outside.attrs["between_variance"] == pytest.approx(0.05**2 + 0.06**2, rel=0.3)


def test_an_outside_standard_needs_an_offset(medpar):
    results = adj.two_way("died ~ age80 | provnum", medpar, family="binomial")
    with pytest.raises(adj.DataError, match="no such offset"):
        results.outliers(rescale=False)
