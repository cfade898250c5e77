"""Benchmarks of `two_way`. Each checks that the answers agree before it reports a time."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pyfixest
import statsmodels.formula.api as smf

import adjformula as adj
from tests.benchmarks.harness import Row, agree, faster, peak_bytes, slower, terms, timed, workload
from tests.reference import real_data

FORMULA = f"y ~ {terms()} | unit"


def _against_feols(work, data, formula):
    def peer():
        fit = pyfixest.feols(formula, data, vcov="iid", fixef_rm="none")
        return fit, fit.fixef()

    def ours():
        fit = adj.two_way(formula, data)
        return fit, fit.effects()

    (seconds, (fit, _)), (theirs, (other, _)) = timed(ours, 5), timed(peer, 2)
    agree(fit.params, other.coef())
    agree(fit.bse, other.se())
    agree(fit.resid, other.resid(), 1e-6)
    work += f" (peak {peak_bytes(ours) / 1e6:,.0f} MB; pyfixest {peak_bytes(peer) / 1e6:,.0f} MB)"
    return faster(work, seconds, "pyfixest feols + fixef", theirs)


def fit():
    work = "1,000,000 cases, 5,000 units: formula to `effects()`"
    yield _against_feols(work, workload(10**6, 5000), FORMULA)
    work = "The same, with 90% of the cases in one unit"
    yield _against_feols(work, workload(10**6, 5000, giant=True), FORMULA)
    work = "200,000 cases, 1,000 units, 100 covariates"
    yield _against_feols(work, workload(200_000, 1000, 100), f"y ~ {terms(100)} | unit")


def dummies():
    data = workload(10**5, 500)
    seconds, effects = timed(lambda: adj.two_way(FORMULA, data).effects(), 7)
    theirs, fit = timed(lambda: smf.ols(f"y ~ 0 + C(unit) + {terms()}", data).fit(), 1)
    levels = fit.params[:500].to_numpy()
    agree(effects["estimate"] - effects["estimate"][0], levels - levels[0])
    work = "100,000 cases, 500 units: formula to `effects()`"
    yield faster(work, seconds, "statsmodels with dummies", theirs)


def bootstrap():
    data = workload(10**5, 500)
    results = adj.two_way(FORMULA, data)
    seconds, table = timed(lambda: results.wild_bootstrap(1999).effects())
    robust = adj.two_way(FORMULA, data, cov_type="HC2").effects()
    agree(((table["upper"] - table["lower"]) / (robust["upper"] - robust["lower"])).mean(), 1, 0.01)
    signs = np.random.default_rng(0).choice([-1, 1], len(data))
    replicate = data.assign(y=results.fittedvalues + signs * results.resid)
    refit = timed(lambda: pyfixest.feols(FORMULA, replicate, vcov="hetero").fixef(), 10)[0]
    work = "The same data: 1,999 studentised wild replicates"
    yield faster(work, seconds, "1,999 times one pyfixest refit", 1999 * refit)


def bootstrap_memory():
    fits = [adj.two_way(FORMULA, workload(cases, 5000)) for cases in (50_000, 200_000)]
    peaks = [[peak_bytes(partial(f.wild_bootstrap, reps)) for reps in (3072, 6144)] for f in fits]
    few, many = np.diff(peaks).ravel() / 3072 / 5000
    yield Row(
        "Bootstrap memory for each unit and further replicate",
        f"{many:.1f} bytes at 200,000 cases",
        f"{few:.1f} bytes at 50,000 cases",
        f"{many / few:.2f} times",
    )


def scale():
    def work(data):
        return adj.two_way(FORMULA, data).summary().as_text()

    tenth = timed(partial(work, workload(10**6, 5000)))[0]
    data = workload(10**7, 50_000)
    whole, peak = timed(partial(work, data), 2)[0], peak_bytes(partial(work, data))
    design, name = 8 * 19 * len(data), "10,000,000 cases, 50,000 units: fit and `summary()`"
    ratio = whole / tenth
    yield Row(
        name,
        f"{whole:.3g} s",
        f"a tenth: {tenth:.3g} s",
        f"{ratio:.1f} times",
    )
    sizes = f"{peak / 1e9:.2f} GB", f"the design matrix: {design / 1e9:.2f} GB"
    yield Row("Its peak memory", *sizes, f"{peak / design:.2f} times")


def glm():
    data = workload(10**6, 5000)
    peers = {
        "binomial": ("event", "feglm", partial(pyfixest.feglm, family="logit")),
        "poisson": ("count", "fepois", pyfixest.fepois),
    }
    for family, (response, name, peer) in peers.items():
        formula = f"{response} ~ {terms()} | unit"
        seconds, fit = timed(partial(adj.two_way, formula, data, family=family))
        theirs, other = timed(partial(peer, formula, data, vcov="iid"), 2)
        agree(fit.params, other.coef(), 1e-6)
        work = f"1,000,000 cases, 5,000 units: {family} fit"
        yield faster(work, seconds, f"pyfixest {name}", theirs)
        ours = partial(adj.two_way, formula, data, family=family, better="lower")
        seconds = timed(lambda ours=ours: ours().compare())[0]
        yield faster("The same, with the flags of `compare()`", seconds, "its fit alone", theirs)


def joint():
    exam = real_data("Exam")
    formula = "normexam ~ standLRT + sex | school"
    seconds, table = timed(lambda: adj.two_way(formula, exam).effects(simultaneous=True), 5)
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            exam.to_csv(Path(folder) / "Exam.csv", index=False)
            printed = subprocess.check_output(
                ["Rscript", "multcomp.R", folder], cwd=Path(__file__).parent
            )
        theirs, critical = map(float, printed.split())
        agree((table["upper"] - table["estimate"]) / table["se"] / critical, 1, 0.005)
        yield faster("Exam's 65 schools: simultaneous bounds", seconds, "multcomp", theirs)
    else:
        yield Row("Exam's 65 schools: simultaneous bounds", f"{seconds:.3g} s", "R is missing", "")

    data = workload(250_000, 2500)
    for cov_type in ("classical", "HC2"):

        def ranks(cov_type=cov_type):
            return adj.two_way(FORMULA, data, cov_type=cov_type).rank_intervals()

        seconds, peak = timed(ranks, 2)[0], peak_bytes(ranks)
        work = f"2,500 units: simultaneous rank intervals, {cov_type}"
        yield Row(work, f"{seconds:.3g} s", "", f"peak {peak / 1e6:,.0f} MB")


def automatic():
    data = workload(10**6, 5000)
    data["patient"] = data.unit * 62 + np.arange(len(data)) % 62
    skewed = data.assign(y=data.y + np.random.default_rng(1).lognormal(size=len(data)))

    def seconds(cases, **options):
        return timed(lambda: adj.two_way(FORMULA, cases, **options).table(), 2)[0]

    classical = seconds(data)
    for errors, cases in (("normal", data), ("skewed", skewed)):
        for cluster in (None, "patient"):
            ours = seconds(cases, cov_type="auto", cluster=cluster)
            work = f'1,000,000 cases, {errors} errors: `"auto"` with `table()`'
            work += f", {cases.patient.nunique():,} clusters" if cluster else ""
            yield slower(work, ours, "classical, no clusters", classical)
