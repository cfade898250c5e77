"""The covering array covers."""

from tests.coverage.option_pairs import OPTIONS, is_offered, pairs_in, possible_pairs
from tests.coverage.together import DESIGNS


def test_every_two_options_meet():
    switches = list(OPTIONS)[5:]
    rows = [
        (d.family, d.cov_type, d.weights, d.factor, d.size, *(s in d.switches for s in switches))
        for d in DESIGNS
    ]
    assert all(map(is_offered, rows))
    assert set().union(*map(pairs_in, rows)) == possible_pairs()
