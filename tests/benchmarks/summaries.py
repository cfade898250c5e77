"""What users run: from data to a printed summary, with every check switched on."""

import subprocess
import sys
from functools import partial
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
import pyfixest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import adjformula as adj
from adjformula.case_level.misfit.review import Review
from tests.benchmarks.harness import (
    Row,
    agree,
    faster,
    peak_bytes,
    slower,
    terms,
    timed,
    timed_in_turns,
    workload,
)
from tests.reference import real_data

_COLD_SUMMARIES = (
    "import adjformula; print(adjformula.two_way("
    "'normexam ~ standLRT + sex | school', exam, cov_type='auto', better='lower').summary())",
    "import statsmodels.formula.api as smf; "
    "print(smf.ols('normexam ~ standLRT + sex + C(school)', exam).fit().summary())",
)


def summarised(formula, data, **options):
    fit = adj.two_way(formula, data, cov_type="auto", better="lower", **options)
    fit.summary().as_text()
    return fit


def _with_peak(work, run):
    return f"{work} (peak {peak_bytes(run) / 1e6:,.0f} MB)"


def summary():
    def feols(formula, data, **options):
        fit = pyfixest.feols(formula, data, fixef_rm="none", **options)
        fit.fixef()
        return fit

    data = workload(10**6, 5000)
    for family, response, name, peer in (
        ("gaussian", "y", "feols + fixef", feols),
        ("binomial", "event", "feglm", partial(pyfixest.feglm, family="logit")),
        ("poisson", "count", "fepois", pyfixest.fepois),
    ):
        formula = f"{response} ~ {terms()} | unit"
        seconds, fit = timed(ours := partial(summarised, formula, data, family=family))
        theirs, other = timed(partial(peer, formula, data, vcov="iid"), 2)
        agree(fit.params, other.coef(), 1e-6)
        work = _with_peak(f"1,000,000 cases, 5,000 units, {family}: the summary", ours)
        yield faster(work, seconds, f"pyfixest {name}", theirs)


def small_summary():
    exam = real_data("Exam")
    ours = partial(summarised, "normexam ~ standLRT + sex | school", exam)

    def peer():
        fit = smf.ols("normexam ~ standLRT + sex + C(school)", exam).fit()
        fit.summary().as_text()
        return fit

    agree(params := ours().params, peer().params[params.index])
    seconds, theirs = timed_in_turns([ours, peer], 25)
    yield slower("Exam, 4,059 cases: the summary", seconds, "statsmodels with dummies", theirs)


def new_families():
    """The peer needs dummies, so the data are smaller. It is told the θ that ours must find."""
    data, random = workload(10**5, 200), np.random.default_rng(1)
    mean = np.exp(0.5 + 0.2 * data.x0 + data.unit % 5 / 10)
    data["negbin"] = random.negative_binomial(2, 2 / (2 + mean))
    data["gamma"] = random.gamma(2, mean / 2)
    peers = {
        "negbin": sm.families.NegativeBinomial(alpha=0.5),
        "gamma": sm.families.Gamma(sm.families.links.Log()),
    }
    for family, theirs in peers.items():
        formula = f"{family} ~ {terms()}"
        seconds, fit = timed(partial(summarised, f"{formula} | unit", data, family=family))
        peer = partial(smf.glm, f"{formula} + C(unit)", data, family=theirs)
        time, other = timed(lambda peer=peer: peer().fit(), 1)
        agree(fit.params, other.params[fit.params.index], 1e-4)
        work = f"100,000 cases, 200 units, {family}: the summary"
        yield faster(work, seconds, "statsmodels' fit with dummies", time)


def many_units():
    def table(data):
        return adj.two_way("y ~ x0 + x1 | unit", data, cov_type="auto").table()

    counts = 5000, 10**4, 50_000, 10**5, 10**6
    works = [partial(table, workload(20 * units, units, 2)) for units in counts]
    times = dict(zip(counts, timed_in_turns(works, 4), strict=True))
    for units in (50_000, 10**5, 10**6):
        work = f"{units:,} units of 20 cases: fit and `table()`"
        yield slower(work, times[units], f"{units // 10:,} units", times[units // 10])


def unasked_checks():
    """The share of a summary's time that goes into checking the risk model."""
    exam, data = real_data("Exam"), workload(10**6, 5000)
    for work, formula, cases, repeats in (
        ("Exam", "normexam ~ standLRT + sex | school", exam, 15),
        ("1,000,000 cases", f"y ~ {terms()} | unit", data, 3),
    ):
        with_checks = timed(partial(summarised, formula, cases), repeats)[0]
        with mock.patch.object(Review, "of", lambda *_: Review()):
            without = timed(partial(summarised, formula, cases), repeats)[0]
        yield Row(
            f"{work}: the summary",
            f"{with_checks:.3g} s",
            f"without the checks of the risk model: {without:.3g} s",
            f"{with_checks / without:.2f} times as long",
        )


def _python(*words):
    done = subprocess.run([sys.executable, *words], capture_output=True)
    assert done.returncode == (2 if "--mistyped" in words else 0), done.stderr


def starting():
    def row(work, ours, peer, theirs):
        ours, theirs = timed_in_turns([partial(_python, *words) for words in (ours, theirs)], 9)
        return Row(work, f"{ours:.3g} s", f"{peer}: {theirs:.3g} s", f"{ours / theirs:.2f} times")

    peers = "pandas and formulaic", ("-c", "import pandas, formulaic")
    for code in ("import adjformula", "from adjformula import two_way"):
        yield row(f"`{code}`", ("-c", code), *peers)
    with TemporaryDirectory() as folder:
        real_data("Exam").to_pickle(path := f"{folder}/exam.pickle")
        script = f"import pandas; exam = pandas.read_pickle({path!r}); "
        ours, theirs = (("-c", script + code) for code in _COLD_SUMMARIES)
        yield row("A script that prints Exam's summary", ours, "statsmodels with dummies", theirs)
    for word in ("--help", "--version", "--mistyped"):
        ours = "-m", "adjformula", word
        yield row(f"`adjformula {word}`", ours, "pandas", ("-c", "import pandas"))
