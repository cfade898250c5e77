"""One result of every kind, with labels that each output format would like to interpret."""

import adjformula as adj
from tests import simulate

AWKWARD = [
    "<script>alert(1)</script>",
    "50%_a & b#",
    "$x^{2$ \\input{y}",
    "=1+1",
    "a\nb\x1b[2J",
    "[é]",
]
UNITS = simulate.units(30).rename(columns={"x": "$x_<b>$"})
UNITS.loc[:5, "name"] = AWKWARD
CASES = simulate.cases().assign(unit=lambda d: d.unit.map(dict(enumerate(AWKWARD))))
MODELS = {
    "adjust": lambda: adj.adjust("y ~ `$x_<b>$` + g", UNITS, unit="name"),
    "weighted": lambda: adj.adjust("log(y) ~ 0 + k", UNITS, unit="name", weights="w"),
    "quantile": lambda: adj.adjust_quantile("y ~ `$x_<b>$`", UNITS, unit="name"),
    "dea": lambda: adj.dea("y ~ `$x_<b>$` + w", UNITS, unit="name"),
    "two_way": lambda: adj.two_way("y ~ x + g | unit", CASES),
    "bootstrap": lambda: adj.two_way("y ~ x | unit", CASES).wild_bootstrap(199),
    "binomial": lambda: adj.two_way("event ~ x | unit", CASES, family="binomial"),
    "poisson": lambda: adj.two_way("count ~ 1 | unit", CASES, family="poisson"),
    "cox": lambda: adj.two_way("Surv(w, event) ~ x | unit", CASES, better="lower"),
}
