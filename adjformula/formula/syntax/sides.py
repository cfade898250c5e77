"""A formula cut into its response, its covariates and what follows the bar."""

from dataclasses import dataclass

from adjformula.errors import FormulaError
from adjformula.formula.syntax import lexicon
from adjformula.formula.syntax.limits import MOST_BRACKETS, MOST_CHARACTERS, MOST_LEXEMES, abridged
from adjformula.remedies import Call

_TESTS = lexicon.COMPARISONS | {"!", "%in%", "is.na"}
_SURVIVAL_ARGUMENTS = ("time", "time2", "event")


@dataclass(frozen=True)
class Sides:
    """Each of `groups` names the columns of one factor after the bar; the first is the unit."""

    response: str | None
    covariates: str
    groups: tuple[tuple[str, ...], ...]

    @property
    def unit(self) -> str | None:
        return ":".join(self.groups[0]) if self.groups else None

    @property
    def label_columns(self) -> list[str]:
        return list(dict.fromkeys(name for group in self.groups for name in group))


def split_sides(formula: str) -> Sides:
    if not isinstance(formula, str):
        raise FormulaError(
            f"The formula must be a string such as 'y ~ x', not a {type(formula).__name__}."
        )
    check_text(formula)
    sides = lexicon.split_outside_brackets(formula, "~")
    if len(sides) != 2 or not sides[1]:
        raise FormulaError(
            f"The formula {formula!r} needs one '~' with terms after it, as in 'y ~ x' or 'y ~ 1'."
        )
    covariates, *after_bar = lexicon.split_outside_brackets(sides[1], "|")
    if len(after_bar) > 1:
        raise FormulaError(
            f"{formula!r} has more than one '|'. Join the factors with '+', the unit first, as in "
            "'y ~ x | hospital + year'."
        )
    _refuse_random_effects(covariates)
    groups: dict[frozenset[str], tuple[str, ...]] = {}
    for source in lexicon.split_outside_brackets(after_bar[0], "+") if after_bar else ():
        names = tuple(dict.fromkeys(_group_columns(source, formula)))
        groups.setdefault(frozenset(names), names)
    return Sides(sides[0] or None, covariates or "1", tuple(groups.values()))


def _refuse_random_effects(covariates: str) -> None:
    """lme4's (1 | u), as against the logical (x > 0 | z > 0)."""
    for inner in lexicon.bracketed_terms(covariates) if "|" in covariates else ():
        text = covariates[inner]
        parts = lexicon.split_outside_brackets(text.replace("||", "|"), "|")
        if len(parts) > 1 and not any(lexeme[0] in _TESTS for lexeme in lexicon.lexemes(text)):
            raise FormulaError(
                f"({text}) is a random effect, and there are no random effects here. Write "
                f"'y ~ x | {parts[-1].replace('/', ':')}' and use ",
                Call("two_way"),
                "; then ",
                Call("shrink"),
                " pulls the effects towards their mean, as a mixed model does. For a logical "
                f"'or', write I({text}).",
            )


def _group_columns(source: str, formula: str) -> list[str]:
    names = []
    for piece in lexicon.split_outside_brackets(source, ":"):
        for part in lexicon.split_outside_brackets(piece, "^"):
            function, arguments = lexicon.outer_call(part) or ("", [])
            wrapped = function in ("C", "factor", "as.factor") and len(arguments) == 1
            for text in arguments if wrapped or function == "interaction" else [part]:
                if (name := lexicon.bare_name(text)) is None:
                    raise FormulaError(
                        f"In {formula!r}, '|' must be followed by columns: the unit, then any "
                        "further factors, as in 'y ~ x | hospital + drg' or '| school:year'. "
                        "Put other terms before the bar."
                    )
                names.append(name)
    return names


def response_call(source: str) -> tuple[str | None, list[str]]:
    """ "cbind" or "Surv" and its arguments in their natural order; otherwise None and `source`."""
    function, arguments = lexicon.outer_call(lexicon.without_packages(source)) or ("", [])
    if function not in ("cbind", "Surv"):
        return None, [source]
    pairs = [_named_argument(argument) for argument in arguments if argument]
    if function == "Surv":
        return function, _survival_arguments(pairs, source)
    if len(pairs) != 2:
        raise FormulaError(
            f"The response {source} needs two columns, the events and the rest, as in "
            "cbind(died, n - died)."
        )
    return function, [value for _, value in pairs]


def _named_argument(source: str) -> tuple[str | None, str]:
    name, *value = lexicon.split_outside_brackets(source, "=")
    return (name, "=".join(value)) if value else (None, source)


def _survival_arguments(pairs: list[tuple[str | None, str]], source: str) -> list[str]:
    """As R matches them: by name first, then the others in order."""
    kinds = [value.strip("'\"") for name, value in pairs if name == "type"]
    pairs = [pair for pair in pairs if pair[0] != "type"]
    given = {name: value for name, value in pairs if name}
    free = [name for name in _SURVIVAL_ARGUMENTS if name not in given]
    given.update(zip(free, (value for name, value in pairs if not name), strict=False))
    ordered = [given[name] for name in _SURVIVAL_ARGUMENTS if name in given]
    kind = {2: "right", 3: "counting"}.get(len(ordered))
    if kind is None or "time" not in given or len(ordered) < len(pairs) or set(kinds) - {kind}:
        raise FormulaError(
            f"Cannot use {source}. Write Surv(time, status), or Surv(start, stop, status) for "
            "late entry. Left and interval censoring are not offered."
        )
    return ordered


def check_text(formula: str) -> None:
    """Refuses a formula or a condition that is too long, or whose brackets do not pair."""
    if len(formula) > MOST_CHARACTERS or len(lexicon.lexemes(formula)) > MOST_LEXEMES:
        raise FormulaError(
            f"The formula is too long: the limits are {MOST_CHARACTERS:,} characters and "
            f"{MOST_LEXEMES:,} names, numbers and signs. "
            "Write '.' for all other columns, and compute long expressions as columns."
        )
    expected = []
    for lexeme in lexicon.lexemes(formula):
        text = lexeme[0]
        if text in ("(", "[", "{"):
            expected.append({"(": ")", "[": "]", "{": "}"}[text])
            if len(expected) > MOST_BRACKETS:
                raise FormulaError(
                    f"The brackets of {abridged(formula)!r} are nested too deeply: "
                    f"the limit is {MOST_BRACKETS}."
                )
        elif text in ("'", '"', "`") or (
            text in (")", "]", "}") and (not expected or expected.pop() != text)
        ):
            raise FormulaError(
                f"The {text} at position {lexeme.start() + 1} of {formula!r} has no partner."
            )
    if expected:
        raise FormulaError(f"The formula {formula!r} lacks a closing {expected[-1]!r}.")
