"""Values for each case land on their own rows of the user's Dask frame."""

import dask.dataframe as dd
import numpy as np
import pytest

import adjformula as adj
from tests.partitions.common import CASES

FORMULA = "y ~ x + g | unit"
DATA = CASES[["y", "x", "z", "late", "g", "unit", "patient"]].assign(row=range(len(CASES)))


def saved(folder, ending):
    for number in range(6):
        part = DATA[200 * number : 200 * (number + 1)]
        getattr(part, f"to_{ending}")(folder / f"{number}.{ending}", index=False)
    return getattr(dd, f"read_{ending}")(folder / f"*.{ending}")


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_partitions_that_repeat_their_index(tmp_path, ending):
    frame, plain = saved(tmp_path, ending), adj.two_way(FORMULA, DATA)
    results = adj.two_way(FORMULA, frame)
    new = {name: getattr(results, name) for name in ("resid", "fittedvalues", "leverage")}
    # Dask joins the partitions of Parquet files when few of their columns are wanted.
    table = frame.assign(**new, predicted=plain.predict(frame))[
        ["row", *new, "predicted"]
    ].compute()
    assert table.row.tolist() == DATA.row.tolist()
    for name in new:
        np.testing.assert_allclose(table[name], getattr(plain, name), atol=1e-10)
    np.testing.assert_allclose(table.predicted, plain.fittedvalues, atol=1e-10)
    np.testing.assert_allclose(results.resid.compute(), plain.resid, atol=1e-10)
    np.testing.assert_allclose(results.resid.tail(3), plain.resid.tail(3), atol=1e-10)


def test_rows_that_were_left_out_get_no_value(tmp_path):
    frame, formula = saved(tmp_path, "csv"), "y ~ late | unit"
    options = {"subset": "z > -1", "cluster": "patient"}
    residuals = frame.assign(r=adj.two_way(formula, frame, **options).resid).r.compute()
    expected = adj.two_way(formula, DATA, **options).resid.reindex(DATA.index)
    np.testing.assert_allclose(residuals, expected, atol=1e-10)
