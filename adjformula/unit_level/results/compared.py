"""The questions that can be answered where the outcomes have known errors."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable

import pandas as pd

from adjformula.errors import DataError
from adjformula.remedies import Option, Phrase
from adjformula.unit_level.estimates import UnitEstimates


def known_estimates(estimates: UnitEstimates | None, question: str) -> UnitEstimates:
    """Returns the estimates, or explains why this question needs them."""
    if estimates is None:
        raise DataError(
            f"{question} must tell performance from luck, and one figure for each unit cannot do "
            "that. Name a column with each outcome's standard error in ",
            Option("se"),
            ", or analyse the cases with ",
            Phrase("two_way", "adjformula two-way"),
            ".",
        )
    return estimates


class ComparesUnits(ABC):
    """The methods that part performance from luck, after `adjust(se=)` or `adjust_units`."""

    @property
    @abstractmethod
    def _estimates(self) -> UnitEstimates | None: ...

    def _known(self, question: str) -> UnitEstimates:
        return known_estimates(self._estimates, question)

    def compare(
        self,
        reference: Hashable | None = None,
        alpha: float = 0.05,
        simultaneous: bool = True,
        *,
        target: float | None = None,
        fdr: bool = False,
    ) -> pd.DataFrame:
        """Return each unit's `difference, se, lower, upper, p_value, flag`. It needs `se=`.

        The difference is the residual: the outcome less what the covariates predict. With a
        `reference` it is that less this unit's residual. A `target` is set against the adjusted
        outcome, which is the residual plus the mean outcome. With `fdr`, `alpha` limits the
        expected share of false flags, and otherwise the chance of any.
        """
        tables = self._known("compare").adjusted
        return tables.compare(reference, alpha, simultaneous, target=target, fdr=fdr)

    def pairwise(
        self,
        units: Iterable[Hashable] | None = None,
        alpha: float = 0.05,
        simultaneous: bool = True,
    ) -> pd.DataFrame:
        """Return the columns of `compare` for all pairs of `units`: first residual less second."""
        return self._known("pairwise").adjusted.pairwise(units, alpha, simultaneous)

    def rank_intervals(self, alpha: float = 0.05, simultaneous: bool = True) -> pd.DataFrame:
        """Return each unit's `rank`, and the `lower` and `upper` rank that luck leaves open.

        It needs `se=`. With `simultaneous=False` the bounds cover one unit at a time.
        """
        return self._known("rank_intervals").adjusted.rank_intervals(alpha, simultaneous)

    def spread(self, alpha: float = 0.05) -> pd.Series:
        """Return the standard deviation of the true performances about the model. It needs `se=`.

        The Series holds the REML estimate `sd`, the Q-profile bounds `sd_lower` and `sd_upper`,
        the mean `reliability`, and Cochran's test that all is luck: `statistic, df, p_value`.
        These are the figures of `rma(yi, sei, mods)` in R's metafor.
        """
        return self._known("spread").spread(alpha)

    def shrink(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return `estimate, expected, shrunk, se, reliability, lower, upper`. It needs `se=`.

        `shrunk` is the outcome drawn towards `expected`, the fit of the random-effects model, as
        by `blup` in R's metafor. The bounds cover on average over the units, however the true
        performances are distributed. `attrs["between_variance"]` holds their REML variance.
        """
        return self._known("shrink").shrink(alpha)

    def outliers(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """Return `z, p_value, flag` against the ordinary variation between units. It needs `se=`.

        That variation, in `attrs["between_variance"]`, and the model's fit are estimated so that
        unusual units do not move them.
        """
        return self._known("outliers").outliers(alpha, simultaneous)
