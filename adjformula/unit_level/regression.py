"""A least squares fit of units behind the protocol of the verbs."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adjformula.inference.coefficients import Coefficients
from adjformula.modelling.explanation import Explanation, by_term
from adjformula.unit_level.least_squares import LinearFit
from adjformula.unit_level.sample import Sample


@dataclass(frozen=True)
class UnitRegression:
    """`errors` is the model of the errors that gave the `coefficients` their covariance."""

    sample: Sample
    fit: LinearFit
    errors: Any
    coefficients: Coefficients

    @property
    def formula(self) -> str:
        return self.sample.formula

    @property
    def covariate_columns(self) -> list[Hashable]:
        return list(self.sample.reduced.spec.dtypes)

    def explanation(self) -> Explanation:
        """A term adds -b'(x - mean x), so `adjusted` is the residual plus the mean fitted value."""
        sample, spec = self.sample, self.sample.reduced.spec
        labels = [term.label for term in spec.terms if term.parts]
        owners = np.array(spec.term_of_column, object)[sample.reduced.aliasing.keep]
        member = owners[:, None] == np.array(labels, object)
        weights = sample.basis.root**2
        centred = sample.matrix - np.average(sample.matrix, axis=0, weights=weights)
        parts = centred @ (member * self.fit.coefficients[:, None])
        if spec.offsets:
            labels.append(" + ".join(spec.offsets))
            offset = sample.offset - np.average(sample.offset, weights=weights)
            parts = np.column_stack([parts, offset])
        observed, steps = sample.outcome[sample.current], -parts[sample.current]
        return Explanation(
            pd.Series(observed, sample.labels.copy(), name="observed", copy=True),
            by_term(labels, steps, sample.labels),
            pd.Series(observed + steps.sum(axis=1), sample.labels.copy(), name="adjusted"),
        )
