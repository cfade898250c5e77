"""Cells for times to an event. The units differ in size, case mix and censoring."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

import adjformula as adj
from tests.coverage.cells import few_draws
from tests.coverage.trials import covers
from tests.survival.data import lung, survival_data

TIME = 0.6


def simulate(random, kind="plain", units=30, cases=60, spread=0.0, times=1):
    """`risk` is each case's true log hazard without its unit's, and `truth` the unit's.

    The units' own properties are the same in every data set, and `times` multiplies their sizes.
    """
    fixed = np.random.default_rng(units)
    sizes = np.maximum(cases * fixed.lognormal(-0.18, 0.6, units), 4).astype(int)
    mix, follow_up = fixed.normal(0, 0.6, units), fixed.lognormal(0.5, 0.5, units)
    effects, members = fixed.normal(0, spread, units), fixed.integers(1, 7, units)
    unit = np.repeat(np.arange(units), sizes * times)
    n = len(unit)
    x = mix[unit] + random.normal(0, 0.03 if kind == "weak" else 1, n)
    z = random.random(n) < 0.4 + 0.2 * np.tanh(mix[unit])
    risk = 0.5 * x - 0.4 * z + np.log(0.04 if kind == "rare" else 0.5)
    data = pd.DataFrame({"unit": unit, "x": x, "z": z, "risk": risk, "truth": effects[unit]})
    data["id"], data["start"] = np.arange(n), 0.0
    hazard, end = np.exp(risk + effects[unit]), random.exponential(follow_up[unit])
    if kind == "recurrent":
        return _episodes(random, data, hazard * random.gamma(1, 2, n), np.minimum(end, 3))
    waits = random.exponential(size=n)
    if kind == "families":  # Clayton's copula, which leaves each case's own law as it is
        data["id"] //= members[unit]
        family = data.groupby(["unit", "id"]).ngroup()
        waits = np.log1p(waits / random.exponential(size=n)[family])
    if kind == "late":
        data["start"] = random.uniform(0, 0.5, n) * (random.random(n) < 0.5)
    time = waits / hazard
    data["stop"], data["status"] = data.start + np.minimum(time, end), time <= end
    if kind == "tied":
        data["stop"], data["status"] = _by_period(time, end)
    if kind == "sampled":  # most of the censored cases are left out
        data["w"] = np.where(data.status, 1, 3) * random.choice([1, 2], n)
        data = data[random.random(n) < 1 / data.w]
    return data


def _by_period(time, end):
    time, end = np.ceil(time * 10) / 10, np.ceil(end * 10) / 10
    return np.minimum(time, end), time <= end


def _episodes(random, data, hazard, end):
    """A row for each event of a Poisson process, and one for the rest of the follow-up."""
    who = np.repeat(data.index, random.poisson(hazard * end))
    events = data.loc[who].assign(stop=random.uniform(0, end[who]), status=True)
    rows = pd.concat([events, data.assign(stop=end, status=False)]).sort_values(["id", "stop"])
    rows = rows.reset_index(drop=True)
    return rows.assign(start=rows.groupby("id").stop.shift(fill_value=0.0))


def fit(data, kind, cov_type="auto"):
    options = {"cluster": "id"} if kind in ("families", "recurrent") else {}
    if kind == "sampled":
        options = {"weights": "w", "weight_type": "sampling"}
    formula = "Surv(start, stop, status) ~ x + z | unit"
    return adj.two_way(formula, data, better="lower", cov_type=cov_type, **options)


@cache
def _true_ratios(kind, units, cases, spread):
    """Observed over expected, with the true slopes, in a vast data set."""
    if not spread:
        return np.ones(units)
    data = simulate(np.random.default_rng(0), kind, units, cases, spread, 400_000 // units // cases)
    options = {"weights": "w", "weight_type": "sampling"} if kind == "sampled" else {}
    results = adj.two_way("Surv(start, stop, status) ~ offset(risk) | unit", data, **options)
    return results.effects()["estimate"].to_numpy()


def _fires(results, code="non_proportional"):
    table = results.diagnostics()
    return bool(table["fires"][table["code"] == code].any())


@dataclass(frozen=True)
class Survival:
    kind: str = "plain"
    units: int = 30
    cases: int = 60
    spread: float = 0.0
    cov_type: str = "auto"
    sets: int = 300

    def trial(self, random):
        design = self.kind, self.units, self.cases, self.spread
        data = simulate(random, *design)
        with few_draws():
            results, truth = fit(data, self.kind, self.cov_type), _true_ratios(*design)
            effects, pairs = results.effects(), results.pairwise()
            first, second = np.triu_indices(self.units, 1)
            measures = {
                "single": covers(effects, truth).mean(),
                "compare": covers(results.compare(), truth - 1).all(),
                "pairwise": covers(pairs, truth[first] - truth[second]).all(),
                "non_proportional": _fires(results),
                "overdispersed": _fires(results, "overdispersed"),
            }
        if self.kind not in ("recurrent", "sampled"):
            hazards = np.exp(
                data.groupby("unit").truth.first().to_numpy()[:, None] + data.risk.values
            )
            table = results.survival_at(TIME)
            is_shown = table["estimate"].notna()
            measures["survival_at"] = covers(table, np.exp(-TIME * hazards).mean(axis=1))[
                is_shown
            ].mean()
        return measures


def waning(random, cases=1500):
    """A covariate that matters much at first, and later not at all."""
    x, waits = random.normal(size=cases), random.exponential(size=cases)
    early = np.exp(1.2 * x)
    time = np.where(waits < 0.3 * early, waits / early, 0.3 + waits - 0.3 * early)
    end = random.exponential(3, cases)
    return pd.DataFrame({"x": x, "time": np.minimum(time, end), "status": time <= end})


@dataclass(frozen=True)
class Shuffled:
    """No unit differs, but the risk model is somewhat wrong, as real ones are."""

    data: str
    cov_type: str
    sets: int = 400

    def _cases(self, random):
        if self.data == "cancer":
            data = lung()
            return "age + sex + ph.ecog", data.assign(unit=random.permutation(data["inst"]))
        if self.data == "veteran":
            terms, data, units = "karno + age + trt", survival_data("veteran"), 10
        else:
            terms, data, units = "x", waning(random), 30
        return terms, data.assign(unit=random.integers(units, size=len(data)))

    def trial(self, random):
        terms, data = self._cases(random)
        with few_draws():
            formula = f"Surv(time, status) ~ {terms} | unit"
            results = adj.two_way(formula, data, cov_type=self.cov_type, better="lower")
            comparison, is_warned = results.compare(), _fires(results, "overdispersed")
            holds = covers(comparison, 0).all()
            return {
                "single": covers(results.effects(), 1).mean(),
                "compare": holds,
                "pairwise": covers(results.pairwise(), 0).all(),
                "width": np.median(comparison["upper"] - comparison["lower"]),
                "overdispersed": is_warned,
                "false_verdict": not (holds or any(f.voids for f in results.warnings)),
            }


CELLS = {
    "survival": [
        *(Survival(kind) for kind in ("plain", "tied", "late", "rare", "weak", "sampled")),
        Survival(units=3, sets=1500),
        Survival(units=100, cases=12, sets=200),
        Survival(spread=0.4),
        Survival("weak", spread=0.4),
        *(
            Survival(kind, cov_type=cov_type, sets=200)
            for kind in ("families", "recurrent")
            for cov_type in ("classical", "auto")
        ),
    ],
    "survival shuffled": [
        Shuffled(data, cov_type, sets)
        for data, sets in (("cancer", 1000), ("veteran", 600), ("waning", 300))
        for cov_type in ("classical", "auto")
    ],
}
