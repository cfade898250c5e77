"""What a reader may be told about a file, and the size past which it refuses."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, get_args

from adjformula.common.arguments import check_choice, check_count
from adjformula.common.wording import label_text, nearest
from adjformula.errors import AdjformulaError, DataError
from adjformula.files.atomic import PathLike
from adjformula.numerics.arrays import memory_limit

# For formats whose every cell becomes a Python object.
MOST_BYTES = 10**9
DecimalMark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy"]


@dataclass(frozen=True)
class ReadOptions:
    """See `read_table`. None leaves the choice to the file.

    `labels` are columns of codes, which stay text unless they are plain whole numbers or dates.
    `in_folders` are columns that the files need not have, since their folders' names give them.
    """

    sheet: str | int | None = None
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    header: int | None = None
    text: tuple[str, ...] = ()
    na: tuple[str, ...] | None = None
    dates: str | None = None
    columns: tuple[str, ...] | None = None
    labels: tuple[str, ...] = ()
    in_folders: tuple[str, ...] = ()

    @classmethod
    def checked(
        cls, *, text: Any = (), na: Any = None, columns: Any = None, **others: Any
    ) -> "ReadOptions":
        options = cls(
            text=_texts(text),
            na=None if na is None else _texts(na),
            columns=None if columns is None else _texts(columns),
            **others,
        )
        if options.decimal is not None:
            check_choice("decimal", options.decimal, get_args(DecimalMark))
        if options.dates is not None:
            check_choice("dates", options.dates, get_args(DateOrder))
        if options.header is not None:
            check_count("header", options.header)
        return options

    def wants(self, name: Hashable) -> bool:
        return self.columns is None or name in self.columns

    def needs(self, name: Hashable) -> bool:
        return self.wants(name) or name in self.text

    def check_columns(self, names: Iterable[Hashable]) -> None:
        known = [*map(str, names), *self.in_folders]
        for name in (*self.text, *(self.columns or ())):
            if name not in known:
                raise DataError(f"It has no column {name!r}.{nearest(name, known)}")


def _texts(values: Any) -> tuple[str, ...]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(map(label_text, values if several else [values]))


def option(name: str, value: object) -> str:
    """How to pass an option, in Python and on the command line."""
    return f"{name}={value!r} (--{name} {value!r})"


def most_bytes() -> float:
    """A quarter of the machine's memory."""
    return 0.75 * memory_limit()


def check_size(size: int, what: str = "It", most: float | None = None, advice: str = "") -> None:
    if size > (most := most_bytes() if most is None else min(most, most_bytes())):
        raise DataError(
            f"{what} takes {size / 1e9:,.2f} GB, and the limit is {most / 1e9:.2g} GB. {advice}"
            "Load the columns that you need with pandas or polars, and pass that table instead."
        )


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Puts the file's name before the cause of an error."""
    try:
        yield
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from None
    except DataError as error:
        raise DataError(f"Cannot read {path}. ", error.text) from None


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Turns whatever a format's library raises into a DataError."""
    try:
        yield
    except (AdjformulaError, Warning):  # a Warning where the user has made them errors
        raise
    except Exception as error:  # each library has its own tree of errors
        raise DataError(
            f"It is not a readable {kind} file ({error}). It may be damaged or have a password."
        ) from None
