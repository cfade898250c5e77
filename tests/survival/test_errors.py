import numpy as np
import pytest

import adjformula as adj
from tests.survival.data import HEART, LUNG, heart, lung


@pytest.mark.parametrize(
    "change, message",
    [
        ("month = month - 2", "month must not be negative"),
        ("status = status * 0", "no events"),
        ("status = family % 3", "values 0, 1 and 2"),
        ("status = status + 1", "values 2 and 3"),
        ("age = inst + age / 1e4", "adjustment is absurd"),
        ("age = -month", "age is infinite"),
        ("sex = (status == 1) & (family == 0)", "sex.* is infinite"),
    ],
)
def test_bad_data(change, message):
    with pytest.raises(adj.DataError, match=message):
        adj.two_way(LUNG, lung().eval(change))


def test_a_status_in_words():
    data = lung().assign(status=lambda data: np.where(data.status == 2, "dead", "alive"))
    with pytest.raises(adj.DataError, match=r"status == 'alive'\) or .*status == 'dead'"):
        adj.two_way(LUNG, data)
    mended = adj.two_way(LUNG.replace("status", "status == 'dead'"), data)
    assert mended.standardized()["observed"].sum() == 163


def test_a_stop_must_follow_its_start():
    with pytest.raises(adj.DataError, match="must be later than its start"):
        adj.two_way(HEART, heart().eval("stop = stop * (id != 4)"))


def test_a_function_of_time_alone():
    data = lung().assign(start=0)
    data = data.merge(data.head(2).assign(period=[0, 1])[["period"]], how="cross")
    data = data.assign(start=data.period * 50, month=data.month + data.period * 50)
    with pytest.raises(adj.DataError, match="period cannot be estimated"):
        adj.two_way("Surv(start, month, status) ~ age + period | inst", data)


def test_units_that_are_never_at_risk_together():
    data = lung().eval("start = inst * 100").eval("month = month + start")
    with pytest.raises(adj.DataError, match="no two units"):
        adj.two_way("Surv(start, month, status) ~ age | inst", data)


def test_disconnected_units():
    data = lung().eval("g = sex + 2 * (inst > 10)")
    with pytest.raises(adj.DataError, match="2 disconnected sets"):
        adj.two_way("Surv(month, status) ~ age | inst + g", data)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"cov_type": "HC2"}, "not offered"),
        ({"firth": True}, "binomial and poisson"),
        ({"family": "poisson"}, "does not suit"),
        ({"weights": "w"}, "weight_type='sampling'"),
    ],
)
def test_options_that_are_not_offered(options, message):
    with pytest.raises(adj.DataError, match=message):
        adj.two_way(LUNG, lung(), **options)


def test_questions_that_are_not_offered():
    results = adj.two_way(LUNG, lung())
    for bootstrap in (results.wild_bootstrap, results.residual_bootstrap):
        with pytest.raises(adj.DataError, match="not valid for family='cox'"):
            bootstrap()
    for time in (-1, np.nan, [1, -2], [], [[1]], "3", True, None):
        with pytest.raises(adj.DataError, match="t must be a time"):
            results.survival_at(time)
    with pytest.raises(adj.DataError, match=r"such as Surv\(time, status\)"):
        adj.two_way("month ~ age | inst", lung()).survival_at(1)


def test_dask_is_refused():
    frames = pytest.importorskip("dask.dataframe")
    with pytest.raises(adj.DataError, match="Dask"):
        adj.two_way(LUNG, frames.from_pandas(lung(), 2))
