"""The scores of contrasts in each draw, and the largest among them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adjformula.inference.contrasts import Contrasts
from adjformula.inference.draws import Batch
from adjformula.inference.error_model import Degrees, ErrorModel, t_to_score
from adjformula.numerics.arrays import Floats


@dataclass(frozen=True)
class Scorer:
    """Scores one family of contrasts. A draw's variance estimate for a contrast is the model's,
    times the mean of its units' ratios, weighted by their part in it."""

    model: ErrorModel
    contrasts: Contrasts

    @cached_property
    def _fixed(self) -> tuple[Floats, Floats, Degrees]:
        envelope = self.model.envelope(self.contrasts)
        inflation = envelope / self.contrasts.apply(self.model.own, 2)
        return np.sqrt(envelope), inflation, self.model.degrees(self.contrasts)

    def _t(self, batch: Batch) -> Floats:
        se, inflation, _ = self._fixed
        if batch.ratios is not None:
            se = np.sqrt(inflation * self.contrasts.apply(batch.ratios * self.model.own, 2))
        t = self.contrasts.apply(batch.errors) / se
        return np.abs(t, out=t)

    def scores(self, batch: Batch) -> Floats:
        return t_to_score(self._t(batch), self._fixed[2])

    def largest(self, batch: Batch) -> Floats:
        df = self._fixed[2]
        if np.ndim(df):
            return self.scores(batch).max(axis=1)
        return t_to_score(self._t(batch).max(axis=1), df)
