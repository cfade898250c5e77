"""What to say of a function that the dialect lacks: our way, or the name that was meant."""

import difflib
from collections.abc import Iterable

_AS_COLUMN = "Compute it as a column before fitting."
_OUR_WAYS = {
    "s lo pspline rcs nsk mSpline naturalSpline": (
        "For a smooth curve, write a natural spline such as ns(x, 4). It is not penalised, so the "
        "number sets how far it can bend."
    ),
    "ti": "For the smooth interaction alone, write joint(x, z, 3).",
    "te t2": "For a smooth surface, multiply natural splines, as in ns(x, 3) * ns(z, 3).",
    "pol fp": "For a polynomial, write poly(x, 2), or I(x^2) for one power.",
    "lsp lspline": "For a broken line, write bs(x, knots = c(40, 60), degree = 1).",
    "tt": (
        "For an effect that changes with time, split each case at chosen times, as R's survSplit "
        "does, and write Surv(start, stop, status) ~ x:factor(period)."
    ),
    "frailty frailty.gamma frailty.gaussian Error re": (
        "There are no random effects here. Put the unit after the bar, as in 'y ~ x | hospital'; "
        "shrink() then pulls the effects towards their mean, as a mixed model does."
    ),
    "ridge lasso": "No term is penalised here. Write the covariates as ordinary terms.",
    "strata strat": "In two_way, strata(g) may stand as a term by itself, beside a Surv response.",
    "cluster": "In two_way, cluster(id) may stand as a term by itself; or pass cluster='id'.",
    "weights": "Pass the column as weights='name'.",
    "fe absorb": "Put such factors after the bar, as in 'y ~ x | hospital + year'.",
    "sw sw0 csw csw0 mvsw": "Fit each formula, and set the fits side by side with compare_models.",
    "l f d lag lead diff shift cumsum rank order rev ave percent_rank row_number n": (
        f"Its value for one row would depend on the other rows. {_AS_COLUMN}"
    ),
    "sunab": "For an event study, write i(years_since_treatment, ref = -1).",
    "bin cut2 ntile cut_number cut_interval cut_width": (
        "Write cut(x, c(0, 18, 65, Inf)), or for equal groups "
        "cut(x, quantile(x), include.lowest = TRUE)."
    ),
    "case_when recode switch fcase fct_collapse fct_recode": (
        "Nest ifelse(), or merge levels with factor(g, levels = c(...), labels = c(...))."
    ),
    "fct_relevel ref reorder fct_rev": "To choose the baseline, write relevel(g, ref = 'b').",
    "addNA fct_explicit_na": "To keep missing values as a level, write coalesce(g, 'none').",
    "replace_na": "Write coalesce(x, 0).",
    "format strftime": "For parts of a date, write year(day), month(day) or weekdays(day).",
    "ymd as.POSIXct strptime": "Write as.Date(x), for text such as 2024-12-31.",
    "logit": "Write qlogis(x), as in R.",
    "expit invlogit": "Write plogis(x), as in R.",
    "ln": "Write log(x), which is the natural logarithm.",
    "levels nlevels": "Give the number of levels, or list them, as in c('a', 'b').",
    "Surv": "Surv(time, status) must be the whole of the response, and needs two_way.",
    "sub gsub sprintf": _AS_COLUMN,
}
_OUR_WAY = {name: way for names, way in _OUR_WAYS.items() for name in names.split()}


def function_hint(name: str, known: Iterable[str]) -> str:
    """Returns a sentence. A known name is offered only if `name` is a plausible slip for it."""
    if name in _OUR_WAY:
        return _OUR_WAY[name]
    folded = {other.casefold(): other for other in known}
    typed = name.casefold()
    close = [typed] if typed in folded else []
    if len(typed) > 2:
        close += [
            other for other in folded if other[0] == typed[0] and sorted(other) == sorted(typed)
        ]
        close += difflib.get_close_matches(typed, folded, n=1, cutoff=0.82)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    return "Define a Python function of that name, or compute the term as a column before fitting."
