"""Phrases shared by error messages and findings."""

import datetime
import difflib
import itertools
import sys
import unicodedata
from collections.abc import Iterable
from typing import Any


def plain(value: Any) -> Any:
    """A numpy scalar as the Python value that it holds, so that it prints as one."""
    np = sys.modules.get("numpy")  # not imported here, since the command's --help does without
    value = value.item() if np and isinstance(value, np.number | np.bool_ | np.str_) else value
    # A float32's 5.2 is 5.199999809265137 once widened. A number that prints short was not.
    if np and type(value) is float and abs(value) < 2**24 and len(repr(value)) > 12:
        return float(str(single)) if float(single := np.float32(value)) == value else value
    return value


def label_text(value: Any) -> str:
    if isinstance(value, tuple):
        return " / ".join(map(label_text, value))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    value = plain(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return str(value)


def printable(text: str) -> str:
    """With escapes for whatever the console cannot encode, so that printing never fails."""
    encoding = getattr(sys.stdout, "encoding", None)
    if text.isascii() or not isinstance(encoding, str):
        return text
    return text.encode(encoding, "backslashreplace").decode(encoding)


def visible(text: str) -> str:
    """Without line breaks, terminal escapes or marks that reverse the text's direction."""
    if text.isprintable():
        return text
    return "".join(" " if c.isspace() else repr(c)[1:-1] if _is_control(c) else c for c in text)


def _is_control(character: str) -> bool:
    reorders = "\u202a" <= character <= "\u202e" or "\u2066" <= character <= "\u2069"
    return reorders or unicodedata.category(character) in ("Cc", "Cs")


def listing(values: Iterable[Any], most: int = 6, *, quote: bool = False) -> str:
    """'a, b and c', or 'a, b and 7 more'."""
    items = list(values)
    shown = [repr(plain(v)) if quote else label_text(v) for v in items[:most]]
    if len(items) > most:
        shown.append(f"{len(items) - most:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def rows_phrase(labels: Any) -> str:
    """'7 rows (a, b, ... and 1 more)'. Only the labels that are shown are looked at."""
    more = [f"{len(labels) - 6:,} more"] if len(labels) > 6 else []
    return f"{count(len(labels), 'row')} ({listing([*itertools.islice(labels, 6), *more], 7)})"


def is_stored_index(name: str) -> bool:
    """Whether this is the name under which pandas or Dask stores an index that had none."""
    return name == "__null_dask_index__" or name.startswith("__index_level_")


def nearest(name: Any, known: Iterable[Any]) -> str:
    """' Did you mean ...?' for the closest known name, or nothing."""
    by_folded = {label_text(item).casefold(): item for item in known}
    close = difflib.get_close_matches(label_text(name).casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {plain(by_folded[close[0]])!r}?" if close else ""


def p_phrase(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"
