"""Figures of the whole fit, and broom's tables of them and of the coefficients."""

import numpy as np
import pandas as pd

from adjformula.errors import DataError
from adjformula.modelling.protocol import Likelihood, Regression
from adjformula.modelling.ratio_tests import deviance_test
from adjformula.remedies import Call, Option

_BROOM = {
    "se": "std.error",
    "p_value": "p.value",
    "lower": "conf.low",
    "upper": "conf.high",
}


class UndefinedError(DataError, AttributeError):
    """This fit has no such figure. Other packages look for one with `getattr` and a default."""


def likelihood(regression: Regression) -> Likelihood:
    reason = regression.basis.no_likelihood
    if not reason and np.isnan((found := regression.likelihood()).value):
        reason = f"{regression.response} is not always a whole number, as a count must be"
    if reason:
        raise UndefinedError(
            "This fit has no likelihood, and so no AIC or BIC: ",
            reason,
            ". ",
            Call("drop1"),
            " and ",
            Call("wald_test"),
            " need none.",
        )
    return found


def aic(found: Likelihood) -> float:
    return -2 * found.value + 2 * found.parameters


def bic(found: Likelihood) -> float:
    return -2 * found.value + float(np.log(found.observations)) * found.parameters


def rsquared(regression: Regression, adjusted: bool = False) -> float:
    """Return 1 - RSS / TSS; `adjusted`, each is divided by its degrees of freedom."""
    if not regression.basis.is_linear or (null := regression.null()) is None:
        raise UndefinedError(
            f"R-squared is for linear models, and this is a {regression.basis.family} fit. See ",
            "deviance and aic, or ",
            Call("glance"),
            ".",
        )
    full = regression.full
    left = full.deviance / max(null[0], full.deviance, 1e-300)
    return 1 - left * (null[1] / full.df_resid if adjusted else 1)


def rsquared_within(regression: Regression) -> float:
    rsquared(regression)  # refuses what is not linear
    return regression.fit_measures()["within.r.squared"]


def tidy(regression: Regression, alpha: float, exponentiate: bool) -> pd.DataFrame:
    if not isinstance(exponentiate, bool | np.bool_):
        raise DataError(Option("exponentiate"), f" must be True or False, not {exponentiate!r}.")
    table = regression.coefficients.table(alpha)
    if exponentiate:
        with np.errstate(over="ignore"):
            table[["estimate", "lower", "upper"]] = np.exp(table[["estimate", "lower", "upper"]])
    return table.rename(columns=_BROOM).rename_axis("term").reset_index()


def glance(regression: Regression) -> pd.DataFrame:
    basis, full, row = regression.basis, regression.full, regression.fit_measures()
    null, is_testable = regression.null(), not (basis.no_ratio_test or basis.doubt)
    if null is None:
        bare = full.without([term.label for term in full.terms])
        test = deviance_test(bare.deviance - full.deviance, bare.df_resid - full.df_resid, basis, 0)
        figures = (test.statistic, test.p_value) if is_testable else (np.nan, np.nan)
        row = {"n": regression.nobs, **row, "statistic.log": figures[0], "p.value.log": figures[1]}
    elif basis.is_linear:
        test = deviance_test(null[0] - full.deviance, null[1] - full.df_resid, basis, full.df_resid)
        row = {
            "r.squared": rsquared(regression),
            "adj.r.squared": rsquared(regression, adjusted=True),
            **row,
            "sigma": np.sqrt(full.deviance / full.df_resid),
            "statistic": test.statistic if is_testable else np.nan,
            "p.value": test.p_value if is_testable else np.nan,
            "df": test.df,
        }
    else:
        row = {"null.deviance": null[0], "df.null": null[1], **row}
    row |= criteria(regression)
    row |= {"deviance": full.deviance, "df.residual": full.df_resid, "nobs": regression.nobs}
    return pd.DataFrame([row])


def criteria(regression: Regression) -> dict[str, float]:
    """Return the log likelihood, AIC and BIC, which are missing where there is no likelihood."""
    try:
        found = likelihood(regression)
    except UndefinedError:
        found = Likelihood(np.nan, 0, 1)
    return {"logLik": found.value, "AIC": aic(found), "BIC": bic(found)}
