"""The families, by name."""

from typing import Any

from adjformula.case_level.families.binomial import Binomial
from adjformula.case_level.families.cox.family import Cox
from adjformula.case_level.families.gamma import Gamma
from adjformula.case_level.families.gaussian import Gaussian
from adjformula.case_level.families.negbin import NegativeBinomial
from adjformula.case_level.families.poisson import Poisson
from adjformula.case_level.families.protocol import Family
from adjformula.common.arguments import check_choice
from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.remedies import Option, Options, Part, Phrase, Text

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (Gaussian(), Binomial(), Poisson(), NegativeBinomial(), Gamma(), Cox())
}

_NEAREST = "There is no such family. The nearest is "
# What other programs call a family, in small letters and without marks, and the call that it means.
_KNOWN_AS: dict[str, tuple[Part, ...]] = {
    "normal ols lm linear identity": ("Use ", Options(family="gaussian")),
    "logit logistic bernoulli binary binom": ("Use ", Options(family="binomial")),
    "pois count counts loglinear": ("Use ", Options(family="poisson")),
    "nb nb2 nbreg nbinom nbinom2 negbinom negbinomial negativebinomial glmnb": (
        "Use ",
        Options(family="negbin"),
    ),
    "coxph ph stcox surv survival": ("Use ", Options(family="cox"), " with 'Surv(time, status) ~'"),
    "quasipoisson nb1 nbinom1": ("Use ", Options(family="poisson", cov_type="quasi")),
    "quasibinomial": ("Use ", Options(family="binomial", cov_type="quasi")),
    "ppml": ("Use ", Options(family="poisson", cov_type="auto")),
    "firth logistf": ("Use ", Options(family="binomial", firth=True)),
    "lognormal": (
        "Model log(y) with ",
        Options(family="gaussian"),
        ", or its mean with ",
        Options(family="gamma"),
    ),
    "probit cloglog cauchit": (_NEAREST, Options(family="binomial"), ", whose link is the logit"),
    "betabinomial": (_NEAREST, Options(family="binomial", cov_type="auto")),
    "tweedie quasi": (_NEAREST, Options(family="poisson", cov_type="auto")),
    "zip zinb zeroinflated hurdle geometric": (_NEAREST, Options(family="negbin", cov_type="auto")),
    "inversegaussian exponential": (_NEAREST, Options(family="gamma", cov_type="auto")),
    "weibull": (_NEAREST, Options(family="cox"), " with 'Surv(time, status) ~'"),
}


def check_family(name: Any) -> None:
    """Refuses a family that does not exist, with the call that is meant where that can be told.

    The name may be written as R would, as in "Gamma(link='log')", or be statsmodels' object.
    """
    if isinstance(name, str) and name in FAMILIES:
        return
    written = name if isinstance(name, str) else getattr(name, "__name__", type(name).__name__)
    head, _, arguments = written.lower().partition("(")
    key = "".join(filter(str.isalnum, head))
    meant = next((parts for names, parts in _KNOWN_AS.items() if key in names.split()), None)
    if key in FAMILIES:
        link = f", whose link is the {FAMILIES[key].link.name}" * bool(arguments.strip(") "))
        meant = "Use ", Option("family", key), link
    if meant is None:
        check_choice("family", name, FAMILIES)
        return
    shown = repr(name) if isinstance(name, str) else f"the object {written}"
    choices = ", ".join(map(repr, FAMILIES))
    raise DataError(f"family must be one of {choices}, not {shown}. ", *meant, ".")


def offering(trait: str) -> Text:
    """Returns "family='a', 'b' or 'c'", of the families that have this trait."""
    first, *others = (name for name, family in FAMILIES.items() if getattr(family, trait))
    if not others:
        return Text(Option("family", first))
    quoted, plain = (
        listing(others, len(others), quote=quote).replace(" and ", " or ")
        for quote in (True, False)
    )
    return Text(Option("family", first), ", " if len(others) > 1 else " or ", Phrase(quoted, plain))
