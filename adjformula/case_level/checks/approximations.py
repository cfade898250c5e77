"""The finding that says which figures were too costly to be exact, and how close they are."""

from collections.abc import Iterator

from adjformula.case_level.covariance import crossed_degrees
from adjformula.case_level.covariance.sandwich import Sandwich
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.least_squares.probes import PROBES
from adjformula.common.findings import Finding


def approximations(model: Model) -> Iterator[Finding]:
    levels, errors, sentences = model.problem.levels, model.covariance, []
    if levels.is_large:
        estimates = "depend on the leverages" if model.problem.settings.firth else "are exact"
        sentences.append(
            f"The factors have {levels.count:,} levels, too many for exact standard errors of the "
            f"effects and exact leverages. These come from {PROBES} random probes, the same in "
            f"every run: 19 in 20 standard errors are within {2 / (2 * PROBES) ** 0.5:.0%} of the "
            f"exact ones, and 19 in 20 leverages within {PROBES**-0.5:.3f}. The estimates "
            f"{estimates}."
        )
    if (
        levels.is_crossed
        and isinstance(errors, Sandwich)
        and not errors.residuals.is_sampled
        and not crossed_degrees.is_affordable(errors.residuals, levels.units)
    ):
        pieces = "clusters" if errors.residuals.is_clustered else "cases"
        sentences.append(
            "Exact degrees of freedom would take a pass over all cases for each unit, so each "
            f"effect's are counted from the unit's own {pieces}. They are mostly too few, "
            "which widens the intervals."
        )
    if sentences:
        yield Finding("approximate", " ".join(sentences))
