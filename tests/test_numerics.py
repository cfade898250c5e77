"""The shortcuts in `numerics`, each against the plain way."""

import threading
from contextlib import suppress

import numpy as np
import pytest

from adjformula.numerics.interpolation import interpolated
from adjformula.numerics.parallel import lazy, parallel_map
from adjformula.numerics.ranks import order_within, stable_order


def test_interpolation_is_exact_for_quintics_and_keeps_both_shapes():
    values = np.random.default_rng(0).uniform(-3, 2, (4, 20_000))

    def quintics(x):
        return np.array([x**5 - x, 2 - x**2])

    np.testing.assert_allclose(interpolated(quintics, values, 0.5), quintics(values), atol=1e-11)


@pytest.mark.parametrize("groups", [(0, 1), (0, 300), (0, 10**5), (-3, 3), (0, 2**62)])
def test_the_order_within_groups_is_lexsorts(groups):
    random = np.random.default_rng(0)
    codes, values = random.integers(*groups, 5000), random.normal(size=5000)
    assert (stable_order(codes) == np.argsort(codes, kind="stable")).all()
    assert (order_within(codes, values) == np.lexsort((values, codes))).all()


def test_threads_that_want_one_lazy_value_work_it_out_once(monkeypatch):
    monkeypatch.setenv("ADJFORMULA_THREADS", "2")
    both_inside, calls = threading.Barrier(2), []

    class Slow:
        @lazy
        def value(self):
            calls.append(self)
            with suppress(threading.BrokenBarrierError):
                both_inside.wait(0.2)
            return 7

    slow = Slow()
    assert parallel_map(lambda _: slow.value, [0, 1]) == [7, 7]
    assert calls == [slow]
