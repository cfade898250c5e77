"""Simulated cases with everything that partitions can get wrong, and a check of equal results."""

import numpy as np
import pandas as pd


def simulate(rows=1200):
    """Sorted by x, so that partitions differ; the level z of g occurs only at the very end."""
    random = np.random.default_rng(0)
    unit, x = random.integers(8, size=rows), np.sort(random.normal(size=rows))
    patient = random.integers(20, size=rows)
    signal = 0.1 * unit + 0.4 * x + random.normal(0, 0.5, (8, 20))[unit, patient]
    return pd.DataFrame(
        {
            "y": signal + random.standard_t(6, rows),
            "died": (random.logistic(size=rows) < signal - 1).astype(int),
            "fate": np.where(random.logistic(size=rows) < 3 * x - 1, "well", "ill"),
            "visits": random.poisson(np.exp(signal)),
            "x": x,
            "z": random.normal(size=rows),
            "late": np.where(np.arange(rows) % 7 * (np.arange(rows) > 900) == 1, np.nan, x**2),
            "g": np.where(np.arange(rows) > rows - 40, "z", random.choice(list("abc"), rows)),
            "drg": random.integers(45, size=rows),
            "w": random.integers(4, size=rows),
            "unit": np.array(list("ABCDEFGH"))[unit],
            "region": unit // 3,
            "patient": patient,
        }
    )


CASES = simulate()


def on_dask(data=CASES, cuts=(0, 0, 1, 800)):
    """With an empty partition, and one of a single row."""
    import dask.dataframe as dd

    spans = zip(cuts, [*cuts[1:], None], strict=True)
    return dd.from_map(lambda span: data.iloc[slice(*span)], list(spans), meta=data[:0])


def same(ours, theirs):
    equal = pd.testing.assert_series_equal if ours.ndim == 1 else pd.testing.assert_frame_equal
    equal(ours, theirs, rtol=1e-8, atol=1e-10)


def same_results(ours, theirs):
    same(ours.table(), theirs.table())
    same(ours.conf_int(), theirs.conf_int())
    assert ours.warnings == theirs.warnings
    assert str(ours.summary()) == str(theirs.summary())
