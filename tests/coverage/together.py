"""Every pair of options under a true null, and every verb that gives a verdict or a p-value.

The designs come from `option_pairs.covering_array`. A figure is the share of data sets in which a
verb errs at the 5% level and no finding says that it does not hold.
"""

import warnings
from dataclasses import dataclass

import pandas as pd

import adjformula as adj
from tests.coverage.cells import few_draws
from tests.coverage.meetings import is_flagged
from tests.coverage.null_cases import UNITS, null_cases
from tests.coverage.trials import covers

_DESIGNS = """
100, gaussian, HC2, none, large, large, periods exposure subset
100, gaussian, classical, precision, none, large, mix flexible
100, gaussian, HC2, precision, large, large, cluster periods mix flexible
100, gaussian, HC2, frequency, small, large, exposure mix
100, gaussian, auto, sampling, none, small, periods flexible
100, gaussian, HC2, sampling, large, small, exposure
60, gaussian, HC2, by outcome, none, large, cluster periods reliability subset
60, gaussian, HC2, by outcome, large, small, exposure mix flexible
60, binomial, classical, none, none, small, cluster periods firth exposure
60, binomial, quasi, precision, small, large, firth mix subset
60, binomial, classical, frequency, none, large, cluster periods firth exposure mix flexible
60, binomial, classical, sampling, large, small, cluster mix flexible reliability subset
60, binomial, auto, by outcome, large, small, periods firth exposure mix subset
60, poisson, classical, none, small, large, subset
100, poisson, auto, precision, none, small, cluster periods mix reliability subset
60, poisson, auto, frequency, large, large, firth mix flexible reliability subset
100, poisson, quasi, sampling, small, small, cluster periods firth exposure flexible reliability
60, poisson, quasi, by outcome, none, small, periods exposure
60, negbin, quasi, none, small, small, cluster mix flexible
60, negbin, classical, precision, large, small, cluster flexible reliability
60, negbin, auto, frequency, large, small, mix flexible reliability
60, negbin, auto, sampling, none, large, periods exposure mix subset
60, negbin, quasi, by outcome, small, small,
60, gamma, quasi, none, large, small, periods reliability
100, gamma, auto, precision, large, small, periods exposure mix subset
60, gamma, classical, frequency, large, large, periods exposure
100, gamma, quasi, frequency, none, small, cluster mix flexible reliability subset
60, gamma, auto, sampling, small, large, cluster periods exposure mix flexible
60, gamma, classical, by outcome, large, large, periods flexible reliability subset
100, cox, auto, none, none, small, cluster mix flexible reliability subset
30, cox, auto, precision, small, large, periods exposure
100, cox, auto, frequency, small, small, exposure mix flexible
100, cox, auto, sampling, none, small, periods mix flexible subset
100, cox, classical, by outcome, large, large, cluster periods exposure flexible subset
"""


@dataclass(frozen=True)
class Design:
    """`factor` is the size of a further factor's levels, and `size` that of the units."""

    family: str
    cov_type: str
    weights: str
    factor: str
    size: str
    switches: str
    sets: int

    @property
    def formula(self):
        has = self.switches.split()
        response = "Surv(y, event)" if self.family == "cox" else "y"
        offset, unit = " + offset(log(n))" * ("exposure" in has), "unit"
        if "periods" in has:
            unit = "h:year"
        return f"{response} ~ x + z{offset} | {unit}{' + p' * (self.factor != 'none')}"

    def fit(self, random):
        data, options, truth = null_cases(random, self)
        with warnings.catch_warnings(action="ignore", category=adj.AdjustmentWarning):
            return adj.two_way(self.formula, data, better="lower", seed=random, **options), truth

    def trial(self, random):
        with few_draws():
            try:
                results, truth = self.fit(random)
                errs = self.errors(results, truth, random)
            except adj.DataError:  # as for separation in a small data set
                return {"refused": True}
            # The findings cost more than the fit, and matter only where something went wrong.
            findings = results.warnings if any(errs.values()) else ()
        is_void = any(finding.voids for finding in findings)
        errs["slope"] &= not any(finding.code == "understated_slopes" for finding in findings)
        return {"refused": False, **{verb: erred and not is_void for verb, erred in errs.items()}}

    def errors(self, results, truth, random):
        ranks, traits = results.rank_intervals(), results.effects().index.to_frame(index=False)
        last = ranks.groupby(ranks.get("set", pd.Series(1, ranks.index)))["rank"].transform("count")
        found = {
            "compare": is_flagged(results.compare()),
            "fdr": is_flagged(results.compare(fdr=True)),
            "target": is_flagged(results.compare(target=truth)),
            "ranks": bool(((ranks["lower"] > 1) | (ranks["upper"] < last)).any()),
            "spread": results.spread()["p_value"] < 0.05,
            "outliers": is_flagged(results.outliers(simultaneous=True)),
            "slope": results.pvalues["z"] < 0.05,
        }
        if "set" not in ranks:
            traits["trait"] = random.normal(size=UNITS)
            found["adjust_units"] = results.adjust_units("~ trait", traits).pvalues["trait"] < 0.05
        if "periods" in self.switches:
            found["changes"] = is_flagged(results.changes())
        if self.family != "gaussian":
            ratios = results.standardized(0.05 / UNITS).dropna()
            found["standardized"] = not covers(ratios, 1).all()
        return found


_ROWS = (line.split(",") for line in _DESIGNS.strip().splitlines())
DESIGNS = [Design(*map(str.strip, options), int(sets)) for sets, *options in _ROWS]
CELLS = {"options together": DESIGNS}
