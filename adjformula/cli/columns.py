"""Column names as typed, which may differ from the file's headers by case."""

import keyword
from argparse import Namespace
from collections.abc import Collection

from adjformula.formula.syntax.lexicon import lexemes

# The flags that name one column, or a list of them.
COLUMN_OPTIONS = ("unit", "weights", "cluster", "text", "se")
_CONSTANTS = frozenset({"TRUE", "FALSE", "NULL", "NA", "Inf", *keyword.kwlist})
# Inside a call these have a meaning of their own, as in C(g, sum).
_ARGUMENTS = frozenset(
    {"T", "F", "pi", "treatment", "sum", "helmert", "poly", "int", "float", "str", "bool"}
    | {"Treatment", "Sum", "Helmert", "Poly", "Diff"}
)


def respelt(options: Namespace, headers: Collection[str]) -> Namespace:
    """With each name that matches exactly one header but for case, spelt as that header."""
    changed: dict[str, object] = {"formula": _in_formula(options.formula, headers)}
    if versus := getattr(options, "versus", None):
        changed["versus"] = [_in_formula(formula, headers) for formula in versus]
    if options.subset is not None:
        changed["subset"] = _in_formula(options.subset, headers)
    for flag in ("reliability", "error_sd"):
        if pairs := getattr(options, flag, None):
            changed[flag] = [
                (_in_formula(term, headers), _header(x, headers) if isinstance(x, str) else x)
                for term, x in pairs
            ]
    result = Namespace(**vars(options) | changed)
    for flag in COLUMN_OPTIONS:
        value = getattr(options, flag, None)
        if isinstance(value, list):
            setattr(result, flag, [_header(name, headers) for name in value])
        elif value is not None:
            setattr(result, flag, _header(value, headers))
    return result


def _header(name: str, headers: Collection[str]) -> str:
    matches = [header for header in headers if header.casefold() == name.casefold()]
    return matches[0] if len(matches) == 1 else name


def _in_formula(formula: str, headers: Collection[str]) -> str:
    parts, pieces, done = lexemes(formula), [], 0
    texts = ["", "", *(part[0] for part in parts), ""]
    in_call = [False]
    for position, part in enumerate(parts):
        function, before, text, after = texts[position : position + 4]
        if text == "(":
            is_call = position > 0 and parts[position - 1].lastgroup == "word"
            in_call.append(in_call[-1] or is_call)
        elif text == ")" and len(in_call) > 1:
            in_call.pop()
        if part.lastgroup == "backticked" or (part.lastgroup, function, before) == (
            "string",
            "Q",
            "(",
        ):
            text = text[0] + _header(text[1:-1], headers) + text[-1]
        elif part.lastgroup == "word" and after not in ("(", "="):
            is_taken = text in _CONSTANTS or (in_call[-1] and text in _ARGUMENTS)
            if not is_taken and (header := _header(text, headers)) != text:
                text = f"`{header}`" if header in _CONSTANTS else header
        pieces += [formula[done : part.start()], text]
        done = part.end()
    return "".join(pieces) + formula[done:]
