"""Linear hypotheses as text, such as "a = b, 2 * c = 1", read against the coefficients' names."""

import ast
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
import scipy

from adjformula.common.wording import listing, nearest
from adjformula.errors import DataError, FormulaError
from adjformula.formula.syntax import lexicon
from adjformula.modelling.protocol import Regression
from adjformula.numerics.arrays import Floats

_NAME = re.compile(r"(?<![\w.])(?!__[0-9]+__)[^\W\d][\w.]*(?:\([^()]*\))?(?:\[[^\]]*\])?")


def wald_test(regression: Regression, hypotheses: str | Sequence[str]) -> pd.Series:
    coefficients = regression.coefficients
    if scipy.sparse.issparse(coefficients.covariance):
        raise DataError(
            f"The covariance matrix of {len(coefficients.names):,} coefficients is too large for "
            "wald_test. Put the large category after the bar."
        )
    terms = regression.columns_by_term
    rows, values = constraints(hypotheses, list(coefficients.names), terms, regression.aliased)
    if (unknown := rows.any(axis=0) & ~np.isfinite(coefficients.values)).any():
        raise DataError(
            f"{listing(coefficients.names[unknown])} has no finite estimate, so it cannot enter a "
            "Wald test. drop1() tests its whole term."
        )
    test = regression.wald(rows, values)
    if np.isnan(test.statistic):
        raise DataError(
            f"The covariance rests on too few cases or clusters to test {test.df} constraints at "
            "once. Test fewer."
        )
    result = pd.Series({"statistic": test.statistic, "df": test.df, "p_value": test.p_value})
    result.attrs["df_denominator"] = test.denominator
    return result.rename("chi-square" if np.isinf(test.denominator) else "F")


def constraints(
    hypotheses: str | Sequence[str],
    names: Sequence[str],
    terms: Mapping[str, Sequence[str]],
    aliased: Sequence[str] = (),
) -> tuple[Floats, Floats]:
    """Return independent rows L and the values c of the hypothesis L @ coefficients = c."""
    texts = [hypotheses] if isinstance(hypotheses, str) else hypotheses
    if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
        raise FormulaError(f"A hypothesis is text such as 'a = b, c = 0', not {hypotheses!r}.")
    reader = _Reader(names, terms, aliased)
    rows = [row for text in texts for row in reader.rows(text)]
    table = np.reshape(rows, (len(rows), len(names) + 1))
    independent: list[int] = []
    for at in range(len(table)):
        chosen = table[[*independent, at]]
        if _rank(chosen[:, :-1]) > len(independent):
            independent.append(at)
        elif _rank(chosen) > len(independent):
            raise FormulaError(f"The hypothesis {hypotheses!r} contradicts itself.")
    if not independent:
        raise FormulaError(f"The hypothesis {hypotheses!r} says nothing about any coefficient.")
    return table[independent, :-1], -table[independent, -1]


def _rank(rows: Floats) -> int:
    used = rows[:, rows.any(axis=0)]
    return int(np.linalg.matrix_rank(used / np.abs(used).max(axis=0))) if used.size else 0


def _pattern(name: str) -> str:
    """Spaces do not matter, and backticks may stand around the name."""
    body = r"\s*".join(re.escape(c) for c in name if not c.isspace())
    return rf"`{body}`|(?<![\w.]){body}(?![\w.\[(:])"


class _Reader:
    """A linear form is a vector over the coefficients, with its constant last."""

    def __init__(
        self, names: Sequence[str], terms: Mapping[str, Sequence[str]], aliased: Sequence[str]
    ) -> None:
        self.places, self.terms = {name: j for j, name in enumerate(names)}, terms
        self.known = sorted({*names, *terms, *aliased}, key=lambda name: (-len(name), name))

    def rows(self, text: str) -> list[Floats]:
        squeezed = "".join(text.split())
        present = [n for n in self.known if "".join(n.split()) in squeezed]

        def number(match: re.Match[str]) -> str:
            # Levels that differ only in their spaces are told apart by the exact spelling.
            name = match[0] if match[0] in self.known else present[(match.lastindex or 1) - 1]
            return f" __{self.known.index(name)}__ "

        pattern = "|".join(f"({_pattern(name)})" for name in present)
        marked = re.sub(pattern, number, text) if present else text
        if unknown := _NAME.search(marked):
            name = re.sub(r" __([0-9]+)__ ", lambda m: self.known[int(m[1])], unknown[0])
            hint = nearest(name, self.places) or f" They are {listing(self.places, quote=True)}."
            raise FormulaError(f"There is no coefficient {name!r}.{hint}")
        parts = lexicon.split_outside_brackets(marked.replace("==", "="), ",")
        try:
            return [row for part in parts if part for row in self._equation(part.split("="))]
        except (SyntaxError, ZeroDivisionError, RecursionError):
            raise FormulaError(
                f"Cannot read the hypothesis {text!r}. Write linear equations in the coefficients, "
                "joined by commas, as in 'a = b, 2 * c - d = 1'."
            ) from None

    def _equation(self, sides: list[str]) -> list[Floats]:
        trees = [ast.parse(side.strip(), mode="eval").body for side in sides]
        trees += [ast.Constant(0)] * (len(trees) == 1)
        match trees:
            case [ast.Name(mark), ast.Constant(0)] if self._name(mark) not in self.places:
                fitted = [c for c in self.terms.get(self._name(mark), ()) if c in self.places]
                return [self._coefficient(name) for name in fitted or [self._name(mark)]]
        return [left - right for left, right in pairwise(map(self._form, trees))]

    def _name(self, mark: str) -> str:
        return self.known[int(mark.strip("_"))]

    def _coefficient(self, name: str) -> Floats:
        if name not in self.places:
            if fitted := [column for column in self.terms.get(name, ()) if column in self.places]:
                raise FormulaError(
                    f"{name} is a term, which can only be set to 0 as a whole. Its coefficients "
                    f"are {listing(fitted, quote=True)}."
                )
            raise DataError(f"{name} has no coefficient: it was dropped as redundant.")
        return np.eye(1, len(self.places) + 1, self.places[name])[0]

    def _form(self, node: ast.expr) -> Floats:
        match node:
            case ast.Name(mark):
                return self._coefficient(self._name(mark))
            case ast.Constant(int(value) | float(value)) if np.isfinite(float(value)):
                return np.append(np.zeros(len(self.places)), float(value))
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return self._form(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(first, operator, second):
                left, right = self._form(first), self._form(second)
                if isinstance(operator, ast.Add | ast.Sub):
                    return left + right if isinstance(operator, ast.Add) else left - right
                if isinstance(operator, ast.Mult) and not left[:-1].any():
                    return right * left[-1]
                if isinstance(operator, ast.Mult | ast.Div) and not right[:-1].any():
                    factor = float(right[-1])
                    return left * (factor if isinstance(operator, ast.Mult) else 1 / factor)
        raise SyntaxError
