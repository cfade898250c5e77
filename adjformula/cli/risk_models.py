"""The commands `score` and `monitor`, and `two-way --save-model`."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from adjformula.case_level.results.two_way import TwoWayResults
from adjformula.cli.reading import read_input
from adjformula.errors import DataError
from adjformula.files.file_table import FileTable
from adjformula.files.protection import check_spares_inputs, is_same_file
from adjformula.files.writing import table_writer
from adjformula.results import Results
from adjformula.risk_model.format.standard import Standard
from adjformula.risk_model.model import RiskModel, standard_of

_SCORE_OPTIONS = ("cov_type", "cluster", "weights", "weight_type", "min_cases", "accept")
_WRITERS = {"out": "--out", "report": "--report", "save_model": "--save-model", "paths": "--paths"}


def check_paths(options: Namespace) -> None:
    """Before any work: no output may take the place of the data, the model or another output."""
    given = vars(options)
    if given.get("keep") and given.get("save_model") is None:
        raise DataError("--keep needs --save-model FILE.json.")
    if given.get("save_model") is not None and options.bootstrap is not None:
        raise DataError("A risk model has no use for a bootstrap. Save it without --bootstrap.")
    inputs, taken = [options.file, *filter(None, [given.get("model")])], dict[str, Path]()
    for flag, path in ((flag, given.get(name)) for name, flag in _WRITERS.items()):
        if path is not None:
            new = check_spares_inputs(path, inputs, flag)
            for other in (other for other, old in taken.items() if is_same_file(old, new)):
                raise DataError(f"{flag} would overwrite {other}, {new.name}. Choose another name.")
            taken[flag] = new


def to_save(fit: Results, options: Namespace) -> RiskModel | None:
    if vars(options).get("save_model") is None or not isinstance(fit, TwoWayResults):
        return None
    return fit.risk_model(keep=options.keep)


def judge(options: Namespace) -> Results:
    """Returns the results of `score` or `monitor`."""
    paths = vars(options).get("paths")
    write_paths = None if paths is None else table_writer(paths)
    model = RiskModel.load(options.model)
    unit = list(dict.fromkeys(options.unit or standard_of(model).unit))
    data = _read(options, standard_of(model), unit)
    shared = {name: getattr(options, name) for name in ("better", "subset", "missing", "seed")}
    shared["unit"] = unit[0] if len(unit) == 1 else unit
    if options.command == "score":
        given = {name: value for name, value in vars(options).items() if name in _SCORE_OPTIONS}
        return model.score(data, **shared, **given)
    charts = model.monitor(
        data, time=options.time, shift=options.shift, alpha=options.alpha, **shared
    )
    if write_paths:
        write_paths(charts.paths())
    return charts


def _read(options: Namespace, standard: Standard, unit: list[str]) -> FileTable:
    """Returns the file, with each header that differs only by case spelt as it is asked for."""
    roles = {name: standard.options.get(name) for name in ("cluster", "weights")} | vars(options)
    text = [*options.text, *standard.label_columns]
    reading = roles | {"formula": "~ 1", "unit": unit, "text": text}
    table, renamed = read_input(Namespace(**reading))[1], {}
    assert isinstance(table, FileTable)
    named = [*standard.covariate_columns, *standard.response.columns, *unit]
    named += filter(None, (roles.get(name) for name in ("cluster", "weights", "time")))
    for name in (name for name in named if name not in table.frame):
        alike = [header for header in table.frame if str(header).casefold() == name.casefold()]
        if len(alike) == 1 and alike[0] not in named:
            renamed[alike[0]] = name
    notes = {renamed.get(header, header): texts for header, texts in table.notes.items()}
    return replace(table, frame=table.frame.rename(columns=renamed), notes=notes)
