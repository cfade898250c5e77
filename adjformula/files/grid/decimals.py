"""Which of "." and "," is a column's decimal mark, where its own cells (1.234) leave it open."""

from collections.abc import Sequence

from adjformula.errors import DataError
from adjformula.files.grid import cells
from adjformula.files.grid.column import Column
from adjformula.files.options import option

# Those of write.csv and write.table, which write decimal points.
_POINT_SEPARATORS = (",", " ")
_OTHER = {".": ",", ",": "."}


class Decimals:
    """What a file's columns show. A cell such as 1,2 shows little: it may be a list of codes."""

    def __init__(self, columns: Sequence[Column], sep: str | None) -> None:
        self.sep = sep
        self.unambiguous = {
            mark: [column for column in columns if column.points == [mark]] for mark in ".,"
        }
        self.has_points = any(
            "." in column.points and any("." in cell for cell in column.written)
            for column in columns
        )

    def point(self, column: Column) -> str | None:
        """The column's decimal mark, or None if it does not hold numbers."""
        if len(column.points) < 2:
            return None if not column.points or self._is_list(column) else column.points[0]
        cell = next((cell for cell in column.written if "." in cell or "," in cell), None)
        if cell is None:
            return "."
        has_commas = any("," in cell for cell in column.written)
        shown = [mark for mark in ".," if not all(map(self._is_list, self.unambiguous[mark]))]
        if len(shown) == 1 and self._carries_over(shown[0], has_commas):
            return shown[0]
        if self.sep in _POINT_SEPARATORS and not has_commas:
            if shown == [","] and self._is_convincing(","):
                column.note(
                    f"{cell!r} is read with a decimal point, though "
                    f"{self.unambiguous[','][0].name!r} has commas. If the point separates "
                    f"thousands, pass {option('decimal', ',')}."
                )
            return "."
        raise DataError(
            f"In the column {column.name!r}, {cell!r} could be "
            f"{cells.to_number(cell, '.')} or {cells.to_number(cell, ',')}. Say which mark "
            f"is the decimal one: {option('decimal', '.')} or {option('decimal', ',')}."
        )

    def _carries_over(self, mark: str, has_commas: bool) -> bool:
        """Whether other columns' `mark` may decide. The less usual a reading, the more it needs."""
        if any(_shows_thousands(column, mark) for column in self.unambiguous[mark]):
            return True
        if mark == ".":
            return self.sep != ";" or not has_commas or self._is_convincing(mark)
        if has_commas:
            return self.sep == ";" or self._is_convincing(mark)
        return self.sep not in _POINT_SEPARATORS and self._is_convincing(mark)

    def _is_convincing(self, mark: str) -> bool:
        least = 2 if self.sep == ";" else 5
        return any(_mostly_marked(column, mark, least) for column in self.unambiguous[mark])

    def _is_list(self, column: Column) -> bool:
        """A few cells such as "1,2", among columns that have decimal points."""
        return (
            self.sep == ","
            and column.points == [","]
            and column.options.decimal is None
            and self.has_points
            and not _shows_thousands(column, ",")
            and not _mostly_marked(column, ",", 1)
        )


def _shows_thousands(column: Column, mark: str) -> bool:
    return any(_OTHER[mark] in cell for cell in column.written)


def _mostly_marked(column: Column, mark: str, least: int) -> bool:
    written = set(column.written)
    marked = column.rows_with(lambda cell: cell in written and mark in cell)
    return marked >= least and 2 * marked > column.rows_with(written.__contains__)
