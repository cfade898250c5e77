"""R's functions of text. Unlike in R, a missing value always gives a missing result."""

import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.wording import label_text
from adjformula.formula.functions.categories import appearing_codes


def _on_text(function: Callable[[str], Any], x: Any, dtype: Any = object) -> Any:
    """Returns the function of each value as it prints, which is computed once for each."""
    if not isinstance(x, pd.Series):
        return function(label_text(x))
    codes, levels = appearing_codes(x)
    results = pd.array([*(function(label_text(level)) for level in levels), None], object)
    return pd.Series(results[codes], dtype=object).astype(dtype)


def as_character(x: Any) -> Any:
    return _on_text(str, x)


def paste(*parts: Any, sep: str = " ") -> Any:
    return functools.reduce(lambda left, right: left + sep + right, map(as_character, parts))


def grepl(pattern: str, x: Any, ignore_case: bool = False, fixed: bool = False) -> Any:
    if "[:" in pattern and not fixed:
        raise ValueError("classes such as [:digit:] are not offered; write [0-9] or [A-Za-z]")
    search = re.compile(re.escape(pattern) if fixed else pattern, re.I * ignore_case).search
    return _on_text(lambda text: search(text) is not None, x, "boolean")


def substr(x: Any, start: int, stop: int) -> Any:
    return _on_text(lambda text: text[max(int(start), 1) - 1 : max(int(stop), 0)], x)


FUNCTIONS: dict[str, Any] = {
    "as.character": as_character,
    "paste": paste,
    "paste0": lambda *parts: paste(*parts, sep=""),
    "substr": substr,
    "grepl": grepl,
    "nchar": lambda x: _on_text(len, x, np.float64),
    "toupper": lambda x: _on_text(str.upper, x),
    "tolower": lambda x: _on_text(str.lower, x),
    "trimws": lambda x: _on_text(str.strip, x),
    "startsWith": lambda x, prefix: _on_text(lambda text: text.startswith(prefix), x, "boolean"),
    "endsWith": lambda x, suffix: _on_text(lambda text: text.endswith(suffix), x, "boolean"),
}
