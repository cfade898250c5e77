"""What the verbs need to know of a fit."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import pandas as pd

from adjformula.formula.encoding.spec import Spec
from adjformula.formula.syntax import lexicon
from adjformula.inference.coefficients import Coefficients
from adjformula.inference.wald import Test
from adjformula.modelling.explanation import Explanation
from adjformula.numerics.arrays import Floats

PERFECT = "The fit is perfect, so these tests compare rounding errors and mean nothing."
SAMPLED = "sampling weights give estimating equations, which are no likelihood"


@dataclass(frozen=True)
class Term:
    """A term before the bar, or a further factor after it.

    variables: what it is made of, by which one term can contain another.
    columns:   its places among all the columns, the aliased ones too.
    """

    label: str
    variables: frozenset[str]
    columns: tuple[int, ...]
    is_after_bar: bool = False


def variable_names(sources: Iterable[str]) -> frozenset[str]:
    """Return the variables in one spelling, without spaces or backticks."""
    return frozenset(
        "".join(lexeme[0].strip("`") for lexeme in lexicon.lexemes(source)) for source in sources
    )


def terms_of(spec: Spec) -> list[Term]:
    """Return the terms that have columns in the design, but for the intercept."""
    terms, start = [], 0
    for coded in spec.terms:
        variables, stop = variable_names(p.source for p in coded.parts), start + len(coded.names)
        terms.append(Term(coded.label, variables, tuple(range(start, stop))))
        start = stop
    return [term for term in terms if term.variables]


class Likelihood(NamedTuple):
    """`observations` is the n of the BIC."""

    value: float
    parameters: int
    observations: float


@dataclass(frozen=True)
class Basis:
    """What the fit's tests can rest on. Each reason is a clause, and empty where there is none.

    no_likelihood: why there is no likelihood to report.
    no_ratio_test: why a likelihood ratio, or an F test, would not hold.
    doubt:         why the fit's own covariance trusts such a test's assumption less than it does.
    dispersion:    what a difference of deviances is divided by.
    has_shape:     the distribution has a fitted parameter, such as theta, that the deviance uses.
    strata:        the variables whose levels have risk sets of their own, in a partial likelihood.
    """

    family: str
    covariance: str
    is_linear: bool
    no_likelihood: str = ""
    no_ratio_test: str = ""
    doubt: str = ""
    dispersion: float = 1.0
    has_shape: bool = False
    is_discrete: bool = False
    strata: frozenset[str] = frozenset()


class Standing(NamedTuple):
    """For each unit. Flags are None where units are not tested."""

    estimates: Floats
    ranks: Floats
    flags: Any = None


class Submodel(Protocol):
    """A fit, or one with fewer terms on the very same rows."""

    @property
    def terms(self) -> Sequence[Term]: ...

    @property
    def df_resid(self) -> int: ...

    @property
    def deviance(self) -> float: ...

    @property
    def held_deviance(self) -> float:
        """The deviance with any shape, such as theta, held at that of the full fit."""

    def without(self, labels: Collection[str]) -> "Submodel": ...

    def wald_of_terms(self, labels: Collection[str]) -> Test | None:
        """The test that these terms can go. None where their levels are too many for one."""

    def standing(self, alpha: float) -> Standing: ...


class Regression(Protocol):
    """A whole fit."""

    @property
    def formula(self) -> str: ...

    @property
    def response(self) -> str: ...

    @property
    def covariate_columns(self) -> list[Hashable]:
        """The data's columns that the terms before the bar use."""

    @property
    def offsets(self) -> frozenset[str]: ...

    @property
    def units(self) -> Term | None:
        """The units, if they have coefficients or strata of their own."""

    @property
    def labels(self) -> pd.Index: ...

    @property
    def better(self) -> str: ...

    @property
    def nobs(self) -> int: ...

    @property
    def coefficients(self) -> Coefficients: ...

    @property
    def aliased(self) -> tuple[str, ...]:
        """The columns that have no coefficient."""

    @property
    def columns_by_term(self) -> Mapping[str, Sequence[str]]: ...

    @property
    def basis(self) -> Basis: ...

    @property
    def full(self) -> Submodel: ...

    @property
    def fingerprint(self) -> Mapping[str, Floats]:
        """Sums that two fits of the same rows, weights and response have in common."""

    def likelihood(self) -> Likelihood: ...

    def null(self) -> tuple[float, int] | None:
        """The deviance and residual degrees of freedom without terms or units, if that is a
        model: a partial likelihood has none apart from its strata."""

    def wald(self, rows: Floats, values: Floats) -> Test:
        """The test that `rows` @ the coefficients equals `values`. The rows are independent."""

    def sketch(self, size: int) -> tuple[frozenset[frozenset[str]], Floats]:
        """The factors that are taken out of the columns, and at least `size` fixed linear
        combinations of the rows of what is left. Columns keep their linear relations in it."""

    def wald_of_columns(self, rows: Floats) -> Test:
        """The test that `rows` @ the coefficients of the sketch's columns is 0."""

    @property
    def has_flags(self) -> bool:
        """Whether the results have `compare`."""

    def cautions(self) -> list[str]:
        """Sentences on what the data say against the tests' assumptions."""

    def explanation(self) -> Explanation: ...

    def fit_measures(self) -> dict[str, float]:
        """What this kind of model adds to `glance`, under broom's names."""

    def augmented(self, data: Any, scale: str) -> Any:
        """`data` is the recorded table."""
