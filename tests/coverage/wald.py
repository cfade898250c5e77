"""Cells for the Wald tests of `drop1`: how often a term without an effect is called significant."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

import adjformula as adj
from adjformula.modelling.verbs import regression_of

UNITS = 10


def rejections(results, terms):
    """At 5%. The tests are drop1's, without the refits behind its other columns."""
    full = regression_of(results, "drop1").full
    return {name: full.wald_of_terms([term]).p_value < 0.05 for name, term in terms.items()}


@dataclass(frozen=True)
class IdleTerms:
    """Ten units of unequal case mix. A number and a category of six unequal levels do nothing,
    and a second number has an effect that shows the power. With clusters, these three belong to
    the cluster. The spread rises with the idle number and in the rarest level."""

    family: str
    design: str
    cov_type: str
    pieces: int
    sets: int = 500

    def trial(self, random):
        size = 5 if self.design == "clusters" else 1
        piece = np.repeat(np.arange(self.pieces), size)
        unit, rows = piece % UNITS, len(piece)
        idle, active, shared = random.normal(size=(3, self.pieces))[:, piece]
        level = random.choice(6, self.pieces, p=[0.3, 0.2, 0.15, 0.15, 0.1, 0.1])[piece]
        x = random.normal(random.normal(0, 0.5, UNITS)[unit])
        linear = random.normal(0, 0.3, UNITS)[unit] + 0.5 * x + 3 * active / self.pieces**0.5
        linear += 0.5 * shared * (size > 1)
        data = pd.DataFrame(
            {"unit": unit, "piece": piece, "x": x, "idle": idle, "active": active, "level": level}
        ).assign(w=random.lognormal(0, 0.7, rows), status=random.random(rows) < 0.8)
        spread = np.exp(0.4 * idle) * (1 + (level == 5))
        data["y"] = {
            "gaussian": lambda: linear + spread * random.normal(size=rows),
            "binomial": lambda: random.binomial(1, special.expit(linear)),
            "poisson": lambda: random.poisson(np.exp(1 + linear) * random.gamma(2, 0.5, rows)),
            "gamma": lambda: np.exp(linear) * random.gamma(2, 0.5, rows),
            "cox": lambda: random.exponential(np.exp(-linear)),
        }[self.family]()
        options = {
            "independent": {},
            "clusters": {"cluster": "piece"},
            "sampled": {"weights": "w", "weight_type": "sampling"},
        }[self.design]
        response = "Surv(y, status)" if self.family == "cox" else "y"
        results = adj.two_way(
            f"{response} ~ x + idle + active + C(level) | unit",
            data,
            family="gaussian" if self.family == "cox" else self.family,
            cov_type=self.cov_type,
            **options,
        )
        return rejections(results, {"number": "idle", "category": "C(level)", "power": "active"})


@dataclass(frozen=True)
class IdleFactor:
    """A further factor of 45 levels that does nothing. Its levels' spreads may differ."""

    cov_type: str
    spreads: str
    cases: int
    sets: int = 300

    def trial(self, random):
        unit, level = random.integers(0, UNITS, self.cases), random.integers(0, 45, self.cases)
        x = random.normal(unit / UNITS)
        spread = 2 ** (random.uniform(-1, 1, 45) * (self.spreads == "unequal"))
        y = x + unit / UNITS + spread[level] * random.normal(size=self.cases)
        data = pd.DataFrame({"y": y, "x": x, "unit": unit, "level": level})
        results = adj.two_way("y ~ x | unit + level", data, cov_type=self.cov_type)
        return rejections(results, {"factor": "level"})


CELLS = {
    "idle terms": [
        IdleTerms("gaussian", "independent", "classical", 300),
        IdleTerms("gaussian", "independent", "auto", 300),
        IdleTerms("gaussian", "clusters", "auto", 60),
        IdleTerms("gaussian", "clusters", "auto", 200),
        IdleTerms("gaussian", "sampled", "auto", 300),
        IdleTerms("binomial", "clusters", "auto", 100),
        IdleTerms("binomial", "sampled", "auto", 600),
        IdleTerms("poisson", "independent", "auto", 400),
        IdleTerms("gamma", "clusters", "auto", 100),
        IdleTerms("cox", "clusters", "classical", 100),
        IdleTerms("cox", "clusters", "auto", 100),
        IdleTerms("cox", "sampled", "auto", 400),
    ],
    "idle factor": [
        IdleFactor(kind, spreads, 900)
        for kind in ("auto", "HC2")
        for spreads in ("equal", "unequal")
    ],
}
