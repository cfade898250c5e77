"""What inference needs of any model: the units' estimates, and their joint error."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from adjformula.inference.contrasts import Effects
from adjformula.inference.draws import Draws
from adjformula.inference.error_model import ErrorModel
from adjformula.inference.events.rates import Rates
from adjformula.numerics.arrays import Bools, Floats, Ints

Bounds = tuple[Floats, Floats, Floats, Floats]


class Estimates(Protocol):
    """Arrays run over the units."""

    @property
    def estimates(self) -> Floats: ...

    @property
    def averages(self) -> Floats:
        """What each unit is compared with."""

    @property
    def shares(self) -> Floats:
        """Each unit's part in the error of its average."""

    @property
    def sets(self) -> Ints:
        """For each unit, its set of comparable units: 0 is the largest."""

    @property
    def moderators(self) -> Floats | None:
        """Units by independent columns: traits with which the true effects' mean may vary, beyond
        the `sets`. The analyses between units then look at what these traits leave."""

    @property
    def sizes(self) -> Floats:
        """Cases, as a user counts them."""

    @property
    def informative(self) -> Bools:
        """The units about which the data say anything at all."""

    @property
    def error_model(self) -> ErrorModel: ...

    @property
    def replicates(self) -> Draws | None:
        """A bootstrap's draws; None if joint bounds are to be simulated from `error_model`."""

    @property
    def noise(self) -> float:
        """Estimates this close are tied."""

    @property
    def has_design_effects(self) -> bool:
        """Whether the cases are clustered, or have sampling weights."""

    @property
    def has_rates(self) -> bool:
        """Whether the estimates come from observed and expected counts, which `rates` holds."""

    @property
    def rates(self) -> Rates: ...

    def effect_bounds(self, score: Floats, link: bool) -> Bounds:
        """Returns estimate, standard error, lower and upper bound, at a critical score."""


class OfMeans(ABC):
    """The part of `Estimates` that follows where the estimates are plain means."""

    has_rates = False

    @property
    def moderators(self) -> Floats | None:
        return None

    @property
    @abstractmethod
    def estimates(self) -> Floats: ...

    @property
    @abstractmethod
    def error_model(self) -> ErrorModel: ...

    @property
    def rates(self) -> Rates:
        raise TypeError("Means have no rates: ask has_rates first.")

    @property
    def informative(self) -> Bools:
        return np.ones(len(self.estimates), bool)

    def effect_bounds(self, score: Floats, link: bool) -> Bounds:
        se = np.sqrt(self.error_model.variance(Effects()))
        down, up = self.error_model.spread(Effects()).margins(score)
        return self.estimates, se, self.estimates - down, self.estimates + up


class OfRates(ABC):
    """The part of `Estimates` that every model of events takes from its rates."""

    has_rates = True
    replicates: Draws | None = None
    moderators: Floats | None = None

    @property
    @abstractmethod
    def rates(self) -> Rates: ...

    @property
    def estimates(self) -> Floats:
        return self.rates.estimates

    @property
    def averages(self) -> Floats:
        return self.rates.averages

    @property
    def shares(self) -> Floats:
        return self.rates.shares

    @property
    def error_model(self) -> ErrorModel:
        return self.rates.error_model

    def effect_bounds(self, score: Floats, link: bool) -> Bounds:
        return self.rates.bounds(float(score), link)
