"""The part of `Model` that every model of events takes from its rates."""

from abc import ABC, abstractmethod

from adjformula.inference.error_model import ErrorModel
from adjformula.inference.events.rates import Rates
from adjformula.numerics.arrays import Floats


class OfRates(ABC):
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
