"""A covering array: a few designs, among which every two options that can meet do meet."""

from itertools import combinations, product

import numpy as np

OPTIONS = {
    "family": ("gaussian", "binomial", "poisson", "negbin", "gamma", "cox"),
    "cov_type": ("classical", "auto", "HC2", "quasi"),
    "weights": ("none", "precision", "frequency", "sampling", "by outcome"),
    "factor": ("none", "large", "small"),
    "size": ("small", "large"),
    **dict.fromkeys(
        ("cluster", "periods", "firth", "exposure", "mix", "flexible", "reliability", "subset"),
        (False, True),
    ),
}
_FAMILIES_WITH = {
    ("cov_type", "HC2"): {"gaussian"},
    ("cov_type", "quasi"): {"binomial", "poisson", "negbin", "gamma"},
    ("firth", True): {"binomial", "poisson"},
}


def pairs_in(design):
    return set(combinations(zip(OPTIONS, design, strict=True), 2))


def is_offered(design):
    chosen = set(zip(OPTIONS, design, strict=True))
    return all(design[0] in families for one, families in _FAMILIES_WITH.items() if one in chosen)


def possible_pairs():
    """Only the family limits the other options."""
    found = set()
    for family in OPTIONS["family"]:
        offered = [
            [(name, v) for v in values if family in _FAMILIES_WITH.get((name, v), [family])]
            for name, values in (OPTIONS | {"family": [family]}).items()
        ]
        found.update(*(product(*two) for two in combinations(offered, 2)))
    return found


def covering_array(seed):
    """Greedily: of some random designs, each improved one option at a time, the one that adds most
    pairs. Seeds differ in how many designs they need."""
    random, wanted, found = np.random.default_rng(seed), possible_pairs(), []

    def gain(design):
        return len(pairs_in(design) & wanted) if is_offered(design) else -1

    while wanted:
        tried = []
        for _ in range(12):
            design = tuple(values[random.integers(len(values))] for values in OPTIONS.values())
            for place in [*random.permutation(len(OPTIONS))] * 2:
                values = list(OPTIONS.values())[place]
                changed = [(*design[:place], value, *design[place + 1 :]) for value in values]
                design = max(design, *changed, key=gain)
            tried.append(design)
        if gain(best := max(tried, key=gain)) > 0:
            found.append(best)
            wanted -= pairs_in(best)
    return found
