"""How the log likelihood ratios of times to an event vary when no unit slips.

On the scale of its own cumulative hazard, a case waits for an exponential time, unless it is
censored first. When a case that had the event would have been censored is unknown, so that is drawn
from the Kaplan-Meier curve of censoring, beyond its event (Efron's conditional bootstrap).
"""

from dataclasses import dataclass

import numpy as np

from adjformula.numerics.arrays import Floats, Ints
from adjformula.risk_model.monitoring.series import Series
from adjformula.risk_model.monitoring.tilting import TILTS, Tilted


@dataclass(frozen=True)
class Waiting:
    """Each row is one case, which is censored once it has met the hazard in `ends`."""

    series: Series
    ends: Floats

    @classmethod
    def of(cls, series: Series, hazards: Floats, seed: int) -> "Waiting":
        """`hazards` are the baseline's that the cases met."""
        ordered, is_event = np.sort(hazards), series.outcome > 0
        times, counts = np.unique(hazards[~is_event], return_counts=True)
        at_risk = counts + len(ordered) - np.searchsorted(ordered, times, "right")
        uncensored = np.append(1, np.cumprod(1 - counts / at_risk))
        uniforms = np.random.default_rng([seed, 3]).random(len(hazards))
        levels = uncensored[np.searchsorted(times, hazards)] * uniforms
        drawn = np.append(times, np.inf)[np.searchsorted(-uncensored[1:], -levels)]
        return cls(series, series.expected * np.where(is_event, drawn / hazards, 1))

    def tilted(self, rows: slice, rungs: Ints) -> Tilted:
        """The hazard is multiplied as a Poisson rate would be by that tilt."""
        ends, shift, tilts = self.ends[rows], self.series.shift, TILTS[rungs]
        logs, rise = np.clip(tilts * shift, -8, 8), np.expm1(shift)
        factors = np.exp(logs)

        def draw(random: np.random.Generator, at: Ints, errors: Floats) -> tuple[Floats, Floats]:
            true = np.exp(np.clip(errors, -20, 20))
            waits = random.standard_exponential(at.shape) / (true * factors[at])
            events, met = waits < ends[at], np.minimum(waits, ends[at])
            return shift * events - rise * met, true * (factors[at] - 1) * met - logs[at] * events

        exposures = -np.expm1(-factors * ends) / factors
        cumulants = exposures * (factors - 1 - tilts * rise)
        return Tilted(cumulants, exposures * (factors * (logs - 1) + 1), draw)
