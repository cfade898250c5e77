"""Stata, SPSS and SAS files."""

import re
from pathlib import Path

import pandas as pd

from adjformula.errors import import_optional
from adjformula.files.options import MOST_BYTES, ReadOptions, check_size, reading
from adjformula.files.stored.columns import from_seconds, tidy_text, with_options

READERS = {
    ".dta": ("Stata", "read_dta"),
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
    ".por": ("SPSS", "read_por"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS", "read_xport"),
}
# Display formats of lengths of time, and the seconds in their unit.
_DURATIONS = {
    "Stata": (re.compile(r"%-?t[cC](?i:[hms:._]|[ap]\.?m)+"), 1e-3),
    "SPSS": (re.compile(r"[DM]?TIME[0-9.]*"), 1),
    "SAS": (re.compile(r"(TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(IS|[BE])8601TM|NLTIME)[0-9.]*"), 1),
}


def read_statistics(path: Path, options: ReadOptions) -> pd.DataFrame:
    kind, function = READERS[path.suffix.lower()]
    read = getattr(import_optional("pyreadstat", f"Reading {kind} files"), function)
    settings = {} if function == "read_por" else {"encoding": options.encoding}
    pattern, unit = _DURATIONS[kind]
    with reading(kind):
        about = read(str(path), metadataonly=True, **settings)[1]
        options.check_columns(about.column_names)
        names = [name for name in about.column_names if options.needs(name)]
        size = 8 * about.number_rows * len(names) if about.number_rows else path.stat().st_size
        check_size(size, "Unpacked, it", MOST_BYTES)
        frame, about = read(str(path), usecols=names if options.columns else None, **settings)
        formats = about.original_variable_types
        # pyreadstat makes these times of day, which wrap at 24 hours.
        if lengths := [name for name in names if pattern.fullmatch(formats.get(name) or "")]:
            raw = read(str(path), usecols=lengths, disable_datetime_conversion=True, **settings)[0]
            for name in lengths:
                frame[name] = from_seconds(unit * raw[name].astype(float), "timedelta64[us]")
    for name, column in frame.items():
        if pd.api.types.infer_dtype(column) == "string":
            frame[name] = tidy_text(column)
    return with_options(frame, options, about.variable_value_labels)
