"""New cases judged by a frozen risk model, where no unit differs from it or one slips."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

import adjformula as adj
from adjformula.case_level.results.base import analysis_of
from tests.coverage.cells import few_draws
from tests.coverage.trials import covers
from tests.reference import real_data
from tests.risk_model.data import OUTCOMES, few_excursions, fitted, year


def scores(random, model, new, refit):
    """The costly measures are taken on one data set in five."""
    with few_draws():
        results = model.score(new)
        table = results.compare()
        drift = any(check.fires for check in analysis_of(results).examination.drift.checks)
        found = {"false flag": not covers(table, 0).all(), "drift": drift}
        if random.random() < 0.2:
            own = refit(new).compare()
            found["width"] = np.median((table.upper - table.lower) / (own.upper - own.lower))
            if model.family != "gaussian":
                found["ratio covered"] = covers(results.standardized(), 1).mean()
    return found


def signals(random, model, new):
    with few_excursions():
        return {
            "false signal": (
                model.monitor(new, time="day", seed=random).table().flag == "worse"
            ).any()
        }


@dataclass(frozen=True)
class Scored:
    """30 units of 100 new cases. `old` is a unit's cases in the year that the model is from."""

    outcome: str
    old: int = 100
    clustered: bool = False
    sets: int = 300

    def trial(self, random):
        options = {"cluster": "pair", "cov_type": "auto"} if self.clustered else {}
        old, new = (
            year(random, self.outcome, 30, cases, frailty=0.6 * self.clustered)
            for cases in (self.old, 100)
        )
        model = fitted(old, self.outcome, **options).risk_model()
        return scores(random, model, new, lambda data: fitted(data, self.outcome, **options))


@dataclass(frozen=True)
class Monitored:
    outcome: str
    units: int = 30
    cases: int = 100
    sets: int = 300

    def trial(self, random):
        old, new = (year(random, self.outcome, self.units, self.cases) for _ in range(2))
        return signals(random, fitted(old, self.outcome).risk_model(), new)


@dataclass(frozen=True)
class MonitoredDeaths:
    """The limits for a yes or no do not depend on the outcomes, so each serves `years` of them.

    A slip triples the odds of a random unit after a third of its cases.
    """

    units: int
    cases: int
    sets: int
    years: int = 50

    def trial(self, random):
        old, new = (year(random, "deaths", self.units, self.cases) for _ in range(2))
        model, shape = fitted(old, "deaths").risk_model(), (self.units, self.cases)
        limits = model.monitor(new, time="day", seed=random).table()["limit"].to_numpy()
        new = new.sort_values(["unit", "day"])
        risks = model.predict(new).to_numpy().reshape(shape)
        truth = (0.5 * new.x + 0.3 * (new.g == "b") - 2.12).to_numpy().reshape(shape)

        def is_signalled(units, shift):
            died = random.random(truth[units].shape) < expit(truth[units] + shift)
            sums = np.cumsum(died * np.log(2) - np.log1p(risks[units]), axis=-1)
            cusum = sums - np.minimum.accumulate(np.minimum(sums, 0), axis=-1)
            return cusum.max(axis=-1) > limits[units]

        everyone = np.tile(np.arange(self.units), (self.years, 1))
        slip = np.log(3) * (np.arange(self.cases) >= self.cases / 3)
        return {
            "false signal": is_signalled(everyone, 0).any(axis=1).mean(),
            "slip found": is_signalled(random.integers(self.units, size=self.years), slip).mean(),
        }


@dataclass(frozen=True)
class Medpar:
    """Half of the patients give the model, and the rest are judged. All get a random hospital."""

    response: str
    family: str
    sets: int = 300

    def refit(self, data):
        formula = f"{self.response} ~ age80 + factor(type) + white | provnum"
        return adj.two_way(formula, data, family=self.family, cov_type="auto", better="lower")

    def trial(self, random):
        data = real_data("medpar")
        data = data.assign(provnum=random.permutation(data["provnum"].to_numpy()))
        data = data.iloc[random.permutation(len(data))].assign(day=np.arange(len(data)))
        model, new = self.refit(data.iloc[::2]).risk_model(), data.iloc[1::2]
        return scores(random, model, new, self.refit) | signals(random, model, new)


CELLS = {
    "scored": [
        *(Scored(outcome) for outcome in OUTCOMES),
        Scored("deaths", 20),
        Scored("normal", 5),
        Scored("survival", clustered=True, sets=150),
    ],
    "monitored deaths": [MonitoredDeaths(30, 400, 50), MonitoredDeaths(300, 100, 20)],
    "monitored": [
        *(Monitored(outcome) for outcome in OUTCOMES if outcome != "deaths"),
        Monitored("skewed stays", 300, 40, 300),
    ],
    "next year on medpar": [Medpar("died", "binomial"), Medpar("los", "gaussian", 200)],
}
