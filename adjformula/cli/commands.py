"""What each command does."""

import itertools
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from adjformula import datasets
from adjformula.arguments import check_fraction
from adjformula.case_level.comparisons import UnitComparisons
from adjformula.case_level.fitting import two_way
from adjformula.cli.columns import respelt
from adjformula.cli.options import READ_OPTIONS
from adjformula.cli.wording import as_flags
from adjformula.errors import DataError
from adjformula.files.atomic import check_writable
from adjformula.files.reading import read_table
from adjformula.files.writing import table_writer
from adjformula.formula.reading import label_columns
from adjformula.formula.tables import all_whole_numbers
from adjformula.results import Results, summary_text, write_report
from adjformula.unit_level.fitting import adjust, adjust_quantile, dea
from adjformula.unit_level.results import AdjustmentResults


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
    write = None if options.out is None else table_writer(options.out)
    options, data = _read(options)
    results = _fit(options, data)
    summary = summary_text(results, alpha, None if options.all else 20, as_flags)
    if write:
        write(_unit_table(results, alpha))
    if options.report is not None:
        write_report(results, options.report, alpha, as_flags)
    return summary


def _check_paths(options: Namespace) -> None:
    paths = {"the input": Path(options.file).expanduser().resolve()}
    for flag, name in (("--out", options.out), ("--report", options.report)):
        if name is not None:
            paths[flag] = check_writable(name)
            if paths["the input"] in paths[flag].parents:
                raise DataError(f"{flag} would write into the input folder. Choose another place.")
    for (role, first), (flag, second) in itertools.combinations(paths.items(), 2):
        if first == second or (first.exists() and second.exists() and first.samefile(second)):
            raise DataError(f"{flag} would overwrite {role}, {first.name}. Choose another name.")
    if options.report is not None and Path(options.report).suffix.lower() not in (".html", ".htm"):
        raise DataError(f"--report writes a web page, so {options.report} should end in .html.")


def _read(options: Namespace) -> tuple[Namespace, pd.DataFrame]:
    """The options, with their columns spelt as the headers are, and the table.

    Labels are read as text, so that the codes 1.1 and 1.10 stay two.
    """
    chosen = {name: getattr(options, name) for name in READ_OPTIONS}
    with warnings.catch_warnings(record=True) as caught:
        try:
            data = read_table(options.file, text=options.text + _label_columns(options), **chosen)
        except DataError:  # perhaps for the case of a column that is to be read as text
            options = respelt(options, list(map(str, read_table(options.file, **chosen).columns)))
            caught.clear()
            data = read_table(options.file, text=options.text + _label_columns(options), **chosen)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    options = respelt(options, list(map(str, data.columns)))
    if not (labels := _label_columns(options)):
        data.index = pd.RangeIndex(1, len(data) + 1, name="row")
    for name in labels:
        if name not in options.text and all_whole_numbers(data[name].dropna().unique()):
            data[name] = pd.to_numeric(data[name]).astype("Int64")
    return options, data


def _label_columns(options: Namespace) -> list[Any]:
    cluster = getattr(options, "cluster", None)
    return list(dict.fromkeys(label_columns(options.formula, options.unit, cluster)))


def _fit(options: Namespace, data: pd.DataFrame) -> Results:
    formula, shared = options.formula, {"unit": options.unit, "missing": options.missing}
    if options.command == "dea":
        return dea(
            formula, data, returns=options.returns, orientation=options.orientation, **shared
        )
    shared["better"] = options.better
    if options.command == "adjust" and options.quantile is not None:
        if options.weights or options.weight_type:
            raise DataError("--quantile takes no --weights.")
        return adjust_quantile(formula, data, q=options.quantile, **shared)
    shared |= {"weights": options.weights, "seed": options.seed}
    if options.weight_type is not None:
        shared["weight_type"] = options.weight_type
    if options.command == "adjust":
        return adjust(formula, data, **shared)
    return _two_way(options, data, shared)


def _two_way(options: Namespace, data: Any, shared: dict[str, Any]) -> Results:
    if options.unit is not None and len(set(options.unit)) == 1:
        shared["unit"] = options.unit[0]
    shared |= {name: getattr(options, name) for name in ("family", "cluster", "min_cases", "firth")}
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
    if isinstance(results, UnitComparisons):
        return results.table(alpha)
    if isinstance(results, AdjustmentResults):
        return results.table().assign(ranking_error=results.ranking_errors().to_numpy())
    return results.table()
