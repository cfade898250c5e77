"""The command's input, as a table or as files that the fit will read itself."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from adjformula.cli.columns import respelt
from adjformula.cli.options import READ_OPTIONS
from adjformula.errors import DataError
from adjformula.files.reading import read_table
from adjformula.formula.frames.conversion import all_whole_numbers, matching_files, read_with_labels
from adjformula.formula.syntax.reading import label_columns
from adjformula.partitions.routing import Files, headers_if_large


def read_input(options: Namespace) -> tuple[Namespace, pd.DataFrame | Files]:
    """The options, with their columns spelt as the headers are, and the data."""
    settings = {name: getattr(options, name) for name in READ_OPTIONS}
    if options.command == "two-way":
        on_dask = options.scheduler is not None
        if (headers := headers_if_large(Files(options.file, settings, on_dask))) is not None:
            options = respelt(options, headers)
            return options, Files(options.file, {**settings, "text": options.text}, on_dask)
    return _read_whole(options, settings)


def _read_whole(options: Namespace, settings: dict[str, Any]) -> tuple[Namespace, pd.DataFrame]:
    """Labels are read as text, so that the codes 1.1 and 1.10 stay two."""

    def read(text: list[str]) -> pd.DataFrame:
        if matching_files(path := Path(options.file).expanduser()) == [path]:
            return read_table(options.file, text=text, **settings)
        return read_with_labels(path, (), text=text, **settings)

    with warnings.catch_warnings(record=True) as caught:
        try:
            data = read(options.text + _label_columns(options))
        except DataError:  # perhaps for the case of a column that is to be read as text
            options = respelt(options, list(map(str, read([]).columns)))
            caught.clear()
            data = read(options.text + _label_columns(options))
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
