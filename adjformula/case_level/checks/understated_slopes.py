"""The finding that a sandwich without a correction for leverage is too narrow for the slopes."""

from collections.abc import Iterator

import numpy as np
import scipy

from adjformula.case_level.families.protocol import Model
from adjformula.common.findings import Finding
from adjformula.common.wording import listing
from adjformula.remedies import Option

_MOST_REJECTED = 0.07
# With this many independent pieces for each parameter, the correction is not worth its pass.
_AMPLE = 200


def understated_slopes(model: Model) -> Iterator[Finding]:
    """The errors of R's svyglm and coxph are kept as they are, so their fault must be named."""
    problem, errors = model.problem, model.covariance
    if not len(problem.names) or problem.census.clusters.sum() > _AMPLE * problem.fit.rank:
        return
    if (corrected := getattr(errors, "leverage_corrected", None)) is None:
        return
    covariance, degrees = corrected
    ratios = np.sqrt(np.diag(errors.slope_covariance) / np.maximum(np.diag(covariance), 1e-300))
    critical = scipy.special.stdtrit(errors.slope_degrees, 0.025)
    rejected = 2 * scipy.special.stdtr(degrees, critical * ratios)
    if (are_narrow := rejected > _MOST_REJECTED).any():
        yield Finding.of(
            "understated_slopes",
            f"The standard errors of {listing(problem.names[are_narrow])} make no allowance for "
            "the number of parameters or for the few heavy cases or clusters that they rest on. A "
            f"term without an effect would be significant at 5% about {rejected.max():.0%} of the "
            "time. For the coefficients' tests and intervals, use ",
            Option("cov_type", "auto"),
            ".",
        )
