"""Cells for what the adjustment misses: noisy covariates and the gradient; and for luck."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

import adjformula as adj
from adjformula.case_level.checks.intake_gradient import find_gradient
from adjformula.case_level.results.base import analysis_of
from tests.coverage.cells import few_draws
from tests.coverage.trials import covers
from tests.reference import real_data

SLOPE = 0.7
OPTIONS = {
    "gaussian": {},
    "auto": {"cov_type": "auto"},
    "classes": {"cluster": "group", "cov_type": "auto"},
    "retested": {"cluster": "group", "cov_type": "auto"},
    "own errors": {"cov_type": "auto"},
    "sampled": {"weights": "w", "weight_type": "sampling", "cov_type": "auto"},
    "factor": {},
    "binomial": {"family": "binomial"},
    "poisson": {"family": "poisson", "cov_type": "auto"},
    "negbin": {"family": "negbin"},
    "gamma": {"family": "gamma"},
    "cox": {},
}


def pupils(random, kind="gaussian", reliability=0.8, units=100, cases=50, spread=0.0):
    """A fifth of the variance of `ability` lies between units, and `pretest` measures it.

    `z` goes with ability, and is exact. In "classes" both ability and outcome are alike within a
    group of five. In "retested" a group is one pupil, who took the pretest once.
    """
    unit = np.repeat(
        np.arange(units), 5 * random.integers(cases // 10 + 1, 3 * cases // 10 + 1, units)
    )
    n = len(unit)
    group = np.arange(n) // 5

    def normal(shared=0.0):
        return shared**0.5 * random.normal(size=n)[group] + (1 - shared) ** 0.5 * random.normal(
            size=n
        )

    alike = {"classes": 0.3, "retested": 1.0}.get(kind, 0.0)
    intake = random.normal(size=units)
    ability = 0.2**0.5 * ((intake - intake.mean()) / intake.std())[unit] + 0.8**0.5 * normal(alike)
    z = 0.4 * ability + random.normal(0, 0.3, units)[unit] + random.normal(size=n)
    sem = np.full(n, (1 / reliability - 1) ** 0.5)
    if kind == "own errors":  # as on a test, they are largest at the ends of the scale
        sem *= np.sqrt((1 + ability**2) / 2)
    data = pd.DataFrame({"unit": unit, "group": group, "ability": ability, "z": z, "sem": sem})
    data["pretest"] = ability + sem * normal(1.0 * (kind == "retested"))
    data["w"], data["level"] = random.lognormal(0, 0.5, n), (unit + random.integers(0, 8, n)) % 40
    risk = SLOPE * ability + 0.2 * z + random.normal(0, spread, units)[unit]
    if kind == "cox":
        time, end = random.exponential(np.exp(-risk)), random.exponential(2, n)
        return data.assign(y=np.minimum(time, end), status=time <= end)
    draws = {
        "binomial": lambda: random.binomial(1, special.expit(risk - 1)),
        "poisson": lambda: random.poisson(np.exp(risk + 1)),
        "negbin": lambda: random.poisson(np.exp(risk + 1) * random.gamma(2, 0.5, n)),
        "gamma": lambda: random.gamma(4, np.exp(risk) / 4),
        "factor": lambda: risk + np.sin(data["level"]) + 0.7 * normal(),
    }
    return data.assign(y=draws.get(kind, lambda: risk + 0.7 * normal(min(alike, 0.2)))())


def fit(data, kind="gaussian", covariate="pretest", **options):
    response = "Surv(y, status)" if kind == "cox" else "y"
    formula = f"{response} ~ {covariate} + z | unit" + " + level" * (kind == "factor")
    return adj.two_way(formula, data, better="higher", **OPTIONS[kind] | options)


def _flags(table):
    return table["flag"].isin(["better", "worse"]).any()


def _width(table):
    return np.median(table["upper"] - table["lower"])


@dataclass(frozen=True)
class NoisyPretest:
    """Equal units. The width is over that of the uncorrected fit."""

    kind: str = "gaussian"
    reliability: float = 0.8
    units: int = 100
    cases: int = 50
    sets: int = 300

    def trial(self, random):
        data = pupils(random, self.kind, self.reliability, self.units, self.cases)
        given = {"reliability": {"pretest": self.reliability}}
        if self.kind in ("own errors", "poisson") or self.units < 20:
            given = {"error_sd": {"pretest": "sem"}}
        with few_draws():
            plain, mended = fit(data, self.kind), fit(data, self.kind, **given)
            before, after = plain.compare(), mended.compare()
        return {
            "uncorrected": _flags(before),
            "corrected": _flags(after),
            "width": _width(after) / _width(before),
            "slope covered": covers(mended.conf_int(), SLOPE)[0],
        }


REAL = {
    "Exam": ("normexam ~ pretest + sex | unit", "standLRT", {}),
    "flchain": ("death ~ pretest + sex | unit", "age", {"family": "binomial"}),
}


@dataclass(frozen=True)
class BlurredRealData:
    """Real cases go to 40 units by one covariate, which is then given a reliability of 0.8."""

    data: str
    sets: int = 200

    def trial(self, random):
        formula, name, options = REAL[self.data]
        cases = real_data(self.data)
        n, exact = len(cases), cases[name]
        ranks = (exact.rank().to_numpy() - n / 2) / n * 12**0.5
        odds = np.outer(ranks, random.normal(0, 0.5, 40)) + random.gumbel(size=(n, 40))
        cases["unit"] = odds.argmax(axis=1)
        cases["pretest"] = exact + random.normal(0, exact.std() / 2, n)
        with few_draws():
            plain = adj.two_way(formula, cases, cov_type="auto", better="lower", **options)
            mended = plain.update(reliability={"pretest": 0.8})
            before, after, found = plain.compare(), mended.compare(), mended.warnings
        return {
            "uncorrected": _flags(before),
            "corrected": _flags(after),
            "width": _width(after) / _width(before),
            "gradient": "intake_gradient" in {finding.code for finding in found},
            "no verdict": any(finding.voids for finding in found),
        }


@dataclass(frozen=True)
class Gradient:
    """How often the finding fires. With the exact covariate the units also differ, at random."""

    kind: str = "gaussian"
    units: int = 100
    cases: int = 50
    sets: int = 200

    def trial(self, random):
        def found(data, covariate="pretest", **options):
            analysis = analysis_of(fit(data, self.kind, covariate, **options))
            return find_gradient(analysis.study, analysis.model)

        data = pupils(random, self.kind, 0.8, self.units, self.cases)
        varied = pupils(random, self.kind, 0.8, self.units, self.cases, 0.3 * random.integers(2))
        noisy = found(data)
        return {
            "noisy": bool(noisy),
            "reliability named": noisy.reliability if noisy and noisy.term == "pretest" else None,
            "corrected": bool(found(data, reliability={"pretest": 0.8})),
            "exact": bool(found(varied, "ability")),
        }


@dataclass(frozen=True)
class Luck:
    """Errors that differ tenfold, and true performances with this standard deviation."""

    terms: str
    units: int
    spread: float = 0.0
    sets: int = 1000

    def trial(self, random):
        se = random.permutation(np.geomspace(1, 10, self.units))
        data = pd.DataFrame({"se": se, "x": random.normal(size=self.units)})
        data["group"] = np.arange(self.units) % 4
        expected = data.x * ("x" in self.terms) + data.group * ("group" in self.terms)
        truth = expected + random.normal(0, self.spread, self.units)
        data["y"] = truth + se * random.normal(size=self.units)
        residuals = truth * 0
        if self.spread:
            residuals = adj.adjust(f"y ~ {self.terms}", data.assign(y=truth)).resid
        with few_draws():
            results = adj.adjust(f"y ~ {self.terms}", data, se="se")
            compared, spread = results.compare(), results.spread()
        return {
            "compare misses": not covers(compared, residuals.to_numpy()).all(),
            "spread misses": not spread["sd_lower"] <= self.spread <= spread["sd_upper"],
            "outliers": results.outliers()["flag"].ne("unclear").mean(),
            "shrink covers": covers(results.shrink(), truth.to_numpy()).mean(),
        }


PEERS = {
    "Exam": ("normexam ~ standLRT | school", "school", {"cov_type": "auto"}),
    "medpar deaths": ("died ~ age80 | provnum", "provnum", {"family": "binomial"}),
    "medpar stays": ("los ~ age80 | provnum", "provnum", {"cov_type": "auto"}),
}


@dataclass(frozen=True)
class ShuffledPeers:
    """Real cases with their units shuffled, and the units in three peer groups."""

    data: str
    sets: int = 300

    def trial(self, random):
        formula, unit, options = PEERS[self.data]
        cases = real_data(self.data.split()[0])
        cases[unit] = random.permutation(pd.factorize(cases[unit])[0])
        cases["peers"] = cases[unit] % 3
        with few_draws():
            parent = adj.two_way(formula, cases, better="lower", **options)
            table = parent.adjust_units("~ C(peers)").compare()
            return {"false flags": _flags(table), "width": _width(table) / _width(parent.compare())}


CELLS = {
    "noisy covariates": [
        NoisyPretest(reliability=0.9, cases=100, sets=600),
        NoisyPretest(cases=100, sets=600),
        NoisyPretest(reliability=0.6),
        NoisyPretest(cases=10, units=300),
        NoisyPretest(units=4, cases=500),
        *(NoisyPretest(kind) for kind in OPTIONS if kind != "gaussian"),
    ],
    "blurred real data": [BlurredRealData(data) for data in REAL],
    "gradient": [
        Gradient(sets=500),
        Gradient(units=15),
        Gradient(units=1000, cases=10),
        *(Gradient(kind) for kind in ("classes", "factor", "binomial", "poisson", "cox")),
    ],
    "luck": [
        Luck("1", 5, sets=500),
        Luck("1", 220, sets=500),
        Luck("x + C(group)", 16, sets=500),
        Luck("x + C(group)", 220, sets=500),
        Luck("x + C(group)", 60, 3.0, sets=300),
    ],
    "peer groups": [ShuffledPeers(data) for data in PEERS],
}
