"""What the sections of one summary share, so that none of it is worked out twice."""

from dataclasses import dataclass, replace

from adjformula.case_level.analysis import Analysis
from adjformula.case_level.families.registry import offering
from adjformula.case_level.views.listing import Listing
from adjformula.case_level.views.standing import Standing, weight_of_evidence
from adjformula.errors import DataError
from adjformula.remedies import Option


@dataclass(frozen=True)
class Page:
    """`listing` has the units of the main table, and no table may show more than `most`."""

    fit: Analysis
    alpha: float
    most: int | None
    standing: Standing
    listing: Listing

    @classmethod
    def of(cls, fit: Analysis, alpha: float, most: int | None) -> "Page":
        _check_questions(fit)
        standing = Standing.of(fit, alpha)
        flags, weight = standing.comparison["flag"], weight_of_evidence(standing.comparison)
        return cls(fit, alpha, most, standing, Listing.of(fit, flags, weight, most))

    @property
    def same_units(self) -> Listing:
        """The main table's units, without their flags, for a table of other figures."""
        listing = self.listing
        return replace(
            listing,
            flags=[""] * len(listing.flags),
            withheld=listing.withheld[:0],
            total=int(self.fit.units.shown.sum()),
            flagged=None,
        )


def _check_questions(fit: Analysis) -> None:
    asked = fit.questions
    if not fit.family.has_expected_counts and (asked.per is not None or asked.wants_ratios):
        raise DataError(
            Option("per") if asked.per is not None else Option("standardized", True),
            " is for events, counts and amounts: it needs ",
            offering("has_exposure" if asked.per is not None else "has_expected_counts"),
            ".",
        )
