"""The command's input, as a table or as files that the fit will read itself."""

import warnings
from argparse import Namespace
from typing import Any

import pandas as pd

from adjformula.cli.columns import respelt
from adjformula.cli.options import READ_OPTIONS
from adjformula.errors import DataError
from adjformula.files.file_table import FileTable
from adjformula.files.reading import read_files
from adjformula.formula.syntax.reading import label_columns
from adjformula.partitions.routing import Files, headers_if_large


def read_input(options: Namespace) -> tuple[Namespace, FileTable | Files]:
    """The options, with their columns spelt as the headers are, and the data."""
    settings = {name: getattr(options, name) for name in READ_OPTIONS}
    if options.command == "two-way":
        on_dask = options.scheduler is not None
        if (headers := headers_if_large(Files(options.file, settings, on_dask))) is not None:
            options = respelt(options, headers)
            return options, Files(options.file, {**settings, "text": options.text}, on_dask)
    return _read_whole(options, settings)


def _read_whole(options: Namespace, settings: dict[str, Any]) -> tuple[Namespace, FileTable]:
    """It is read again if the name of a column of labels or of text was typed in another case."""

    def read(text: list[str]) -> FileTable:
        return read_files(options.file, _label_columns(options), text=text, **settings)

    with warnings.catch_warnings(record=True) as caught:
        try:
            table, as_typed = read(options.text), (options.text, _label_columns(options))
        except DataError:
            table, as_typed = read([]), None
        options = respelt(options, list(map(str, table.frame.columns)))
        if as_typed != (options.text, _label_columns(options)):
            caught.clear()
            table = read(options.text)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    if not _label_columns(options):
        table.frame.index = pd.RangeIndex(1, len(table.frame) + 1, name="row")
    return options, table


def _label_columns(options: Namespace) -> list[Any]:
    cluster = getattr(options, "cluster", None)
    return list(dict.fromkeys(label_columns(options.formula, options.unit, cluster)))
