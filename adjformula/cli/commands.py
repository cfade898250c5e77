"""What each command does."""

from argparse import Namespace
from contextlib import nullcontext
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from adjformula import datasets
from adjformula.case_level.fitting.two_way import two_way
from adjformula.case_level.results.base import UnitResults, analysis_of, with_questions
from adjformula.case_level.views.columns import with_answers
from adjformula.case_level.views.questions import Questions
from adjformula.cli import risk_models
from adjformula.cli.models import ModelQuestions
from adjformula.cli.reading import read_input
from adjformula.cli.wording import as_flags
from adjformula.common.arguments import check_fraction
from adjformula.common.labels import label_typed
from adjformula.errors import DataError
from adjformula.files.writing import table_writer
from adjformula.partitions.scheduling import connect
from adjformula.present.sheet_files import check_folder
from adjformula.present.words import Words
from adjformula.results import Edition, Results, summary_text
from adjformula.unit_level.fitting import adjust, adjust_quantile, dea
from adjformula.unit_level.results.adjustment import AdjustmentResults, asking, unit_table
from adjformula.unit_level.views.descriptions import Asked


def demo() -> str:
    areas = adjust("y ~ density + C(region)", datasets.postal_areas(), unit="area", better="lower")
    formula = "log(los) ~ age + factor(type) | hospital"
    stays = two_way(formula, datasets.hospitals(), better="lower", cov_type="auto")
    return (
        "One row for each unit: delivery hours in simulated postal areas.\n\n"
        f"{summary_text(areas, 0.05, 10, as_flags)}\n\n\n"
        "Many cases for each unit: length of stay in simulated hospitals.\n\n"
        f"{summary_text(stays, 0.05, 10, as_flags)}"
    )


def analyse(options: Namespace) -> str:
    alpha = check_fraction("--alpha", options.alpha)
    _check_paths(options)
    words = _words(options)
    write = None if options.out is None else table_writer(options.out)
    address = getattr(options, "scheduler", None)
    with nullcontext() if address is None else connect(address):  # results run passes lazily
        if "model" in options:
            fit = risk_models.judge(options)
        else:
            options, data = read_input(options)
            fit = _fit(options, data)
        risk_model = risk_models.to_save(fit, options)
        models, results = ModelQuestions(fit, options), _with_questions(fit, options)
        edition, unit = Edition.of(results, alpha, words, as_flags), options.sheet_for
        unit = None if unit is None else label_typed(edition.units, unit)
        texts = [str(edition.summary(None if options.all else 20, unit)), *models.texts()]
        if unit is not None and len(texts) > 1:
            raise DataError("--for names no other unit, so it takes no question about the model.")
        if risk_model is not None:
            risk_model.save(options.save_model)
        if write:
            write(models.beside(_unit_table(results, alpha)))
        if options.report is not None:
            edition.write_report(options.report, unit)
        if options.unit_reports is not None:
            edition.write_sheets(options.unit_reports)
    return "\n\n\n".join(texts)


def _words(options: Namespace) -> Words:
    labels = {}
    for given in options.label or ():
        column, equals, text = given.partition("=")
        if not (column.strip() and equals and text.strip()):
            raise DataError(f'--label takes COL=WORDS, as in "los=Length of stay", not {given!r}.')
        labels[column.strip()] = text.strip()
    noun = options.noun
    return Words.of(options.title, labels, noun.split(",", 1) if noun and "," in noun else noun)


def _check_paths(options: Namespace) -> None:
    risk_models.check_paths(options)
    if options.report is not None and Path(options.report).suffix.lower() not in (".html", ".htm"):
        raise DataError(f"--report writes a web page, so {options.report} should end in .html.")
    if options.unit_reports is not None:
        check_folder(options.unit_reports)
    if options.sheet_for is not None and options.out is not None:
        raise DataError("--for names no other unit, but --out would list them all. Leave one out.")


def _fit(options: Namespace, data: Any) -> Results:
    formula, shared = options.formula, {"unit": options.unit, "missing": options.missing}
    shared["subset"] = options.subset
    if options.command == "dea":
        return dea(
            formula, data, returns=options.returns, orientation=options.orientation, **shared
        )
    shared["better"] = options.better
    if options.command == "adjust" and options.quantile is not None:
        if options.weights or options.weight_type:
            raise DataError("--quantile takes no --weights.")
        if options.se or options.cov_type != "classical" or _asked(options) != Asked():
            raise DataError("--quantile takes no --se, --cov-type, --rho, --outliers or --shrink.")
        return adjust_quantile(formula, data, q=options.quantile, **shared)
    shared |= {"weights": options.weights, "seed": options.seed}
    if options.weight_type is not None:
        shared["weight_type"] = options.weight_type
    if options.command == "adjust":
        return adjust(formula, data, se=options.se, cov_type=options.cov_type, **shared)
    return _two_way(options, data, shared)


def _with_questions(results: Results, options: Namespace) -> Results:
    if isinstance(results, AdjustmentResults):
        return asking(results, _asked(options))
    if not isinstance(results, UnitResults):
        return results
    asked = Questions(**{field.name: getattr(options, field.name) for field in fields(Questions)})
    return with_questions(results, asked)


def _asked(options: Namespace) -> Asked:
    return Asked(options.rho, options.outliers, options.shrink)


def _two_way(options: Namespace, data: Any, shared: dict[str, Any]) -> UnitResults:
    if options.unit is not None and len(set(options.unit)) == 1:
        shared["unit"] = options.unit[0]
    shared |= {
        name: getattr(options, name)
        for name in ("family", "cluster", "min_cases", "firth", "accept", "flexible")
    }
    for name in ("reliability", "error_sd"):
        shared[name] = dict(pairs := getattr(options, name) or ()) or None
        if len(shared[name] or ()) < len(pairs):
            raise DataError(f"--{name.replace('_', '-')} names a covariate twice.")
    if options.bootstrap is None and options.resample:
        raise DataError("--resample needs --bootstrap REPS.")
    if options.bootstrap is not None and options.cov_type not in ("auto", "classical", "HC2"):
        raise DataError("--bootstrap has its own errors (HC2), so leave out --cov-type.")
    if options.bootstrap is None:
        return two_way(options.formula, data, cov_type=options.cov_type, **shared)
    results = two_way(options.formula, data, **shared)
    if options.resample == "residual":
        return results.residual_bootstrap(options.bootstrap, options.seed)
    return results.wild_bootstrap(options.bootstrap, options.resample or "rademacher", options.seed)


def _unit_table(results: Results, alpha: float) -> pd.DataFrame:
    if isinstance(results, UnitResults):
        return with_answers(analysis_of(results), alpha)
    if isinstance(results, AdjustmentResults):
        return unit_table(results, alpha)
    return results.table()
