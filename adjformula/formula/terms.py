"""The right-hand side as a list of terms: formulaic's parser, taught R's operators."""

import functools
import operator
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.algos import tokenize
from formulaic.parser.types import ASTNode, Operator, Token
from formulaic.parser.types.ordered_set import OrderedSet

from adjformula.errors import FormulaError
from adjformula.findings import Finding
from adjformula.formula import lexicon
from adjformula.formula.sides import split_sides as split_sides

_QUOTED = re.compile(f"{lexicon.STRING} | {lexicon.BACKTICKED}", re.VERBOSE)
_MASK = re.compile("\ue000([0-9]+)\ue001")
_OPERATORS = re.compile(r"in|[-+*/:^\s]+")


@dataclass(frozen=True)
class Terms:
    """Each term is a tuple of variables, and a variable is its source text."""

    terms: tuple[tuple[str, ...], ...]
    offsets: tuple[str, ...]
    mentioned: tuple[str, ...]
    intercept: bool
    findings: tuple[Finding, ...]


class _ROperators(DefaultOperatorResolver):
    @property
    def operators(self) -> list[Operator]:
        def within(nested: Any, parents: Any) -> Any:
            common = functools.reduce(operator.mul, parents)
            return OrderedSet(term * common for term in nested)

        def power(base: Any, exponent: Any) -> Any:
            # Growing one degree at a time keeps (a + ... + z)^5 from listing 26^5 products.
            result = base
            for _ in range(min(int(str(next(iter(exponent)))), len(base)) - 1):
                result = OrderedSet(left * right for left in base for right in result)
            return result

        # formulaic's %in% also adds the parent term, and binds as loosely as '*'.
        ours = [
            Operator("in", arity=2, precedence=250, associativity="left", to_terms=within),
            Operator("^", arity=2, precedence=500, associativity="right", to_terms=power),
        ]
        return [*(op for op in super().operators if op.symbol not in ("in", "^")), *ours]


def parse_terms(source: str, dot: Sequence[str]) -> Terms:
    """`dot` lists the columns that '.' stands for."""
    variables: dict[tuple[str, ...], str] = {}
    parser = DefaultFormulaParser(operator_resolver=_ROperators(), include_intercept=False)
    try:
        tree = parser.get_ast(" ".join(_abbreviate(source, dot, variables)))
        if tree is None:
            raise FormulaError(f"There are no terms in {source!r}. Write '1' for none.")
        sources = list(variables.values())
        findings = tuple(_powers_without_effect(tree, sources))
        parsed: Any = tree.to_terms()
    except (FormulaicError, TypeError, AttributeError) as error:
        reason = str(error).splitlines()[0] if isinstance(error, FormulaicError) else ""
        reason = re.sub(r"\bv([0-9]+)\b", lambda m: list(variables.values())[int(m[1])], reason)
        raise FormulaError(
            f"Cannot read the terms {source!r}. {reason} Join terms with + - * : / ^ or %in%, "
            "and put a column name that has spaces in `backticks`."
        ) from None

    numbered = (sorted(int(f.expr[1:]) for f in term.factors if f.expr != "1") for term in parsed)
    distinct = dict.fromkeys(tuple(sources[i] for i in term) for term in numbered if term)
    terms, offsets = [], []
    for term in sorted(distinct, key=len):
        if not any(_is_offset(variable) for variable in term):
            terms.append(term)
        elif len(term) == 1:
            offsets.append(term[0])
        else:
            raise FormulaError(f"An offset cannot be part of an interaction: {':'.join(term)}.")
    intercept = [True, *_intercept_votes(tree, True)][-1]
    return Terms(tuple(terms), tuple(offsets), tuple(sources), intercept, findings)


def _is_offset(variable: str) -> bool:
    call = lexicon.outer_call(variable)
    return call is not None and call[0] == "offset"


def _abbreviate(
    source: str, dot: Sequence[str], variables: dict[tuple[str, ...], str]
) -> Iterator[str]:
    """The tokens, with variables as v0, v1, ...: formulaic would read their insides as Python."""

    def abbreviation(text: str) -> str:
        key = tuple(lexeme[0].strip("`") for lexeme in lexicon.lexemes(text))
        variables.setdefault(key, text)
        return f"v{list(variables).index(key)}"

    quoted: list[str] = []

    def mask(match: re.Match[str]) -> str:
        quoted.append(match[0])
        return f"\ue000{len(quoted) - 1}\ue001"

    # Masked because formulaic's tokenizer counts the brackets inside strings.
    masked = re.sub(r"\s+", " ", re.sub(lexicon.R_PACKAGE, "", _QUOTED.sub(mask, source)))
    masked = re.sub(rf"({lexicon.WORD_CHARACTER}) \(", r"\1(", masked)
    after_power = False
    for token in tokenize(masked, word_chars=re.compile(lexicon.WORD_CHARACTER)):
        text = _MASK.sub(lambda match: quoted[int(match[1])], token.token)
        if text == ".":
            yield "(" + (" + ".join(abbreviation(f"`{name}`") for name in dot) or "1") + ")"
        elif token.kind in (Token.Kind.NAME, Token.Kind.PYTHON):
            yield abbreviation(text)
        elif token.kind is Token.Kind.VALUE:
            if not after_power and text not in ("0", "1"):
                raise FormulaError(
                    f"The number {text} in {source!r} is not a term. Arithmetic goes inside I(), "
                    f"as in I(x * {text}); a column of that name goes in `backticks`."
                )
            yield text
        elif token.kind is Token.Kind.CONTEXT or _OPERATORS.fullmatch(text):
            yield "%in%" if text == "in" else text.replace("**", "^")
        else:
            hint = (
                "There are no random effects here: write 'y ~ x | unit' and use two_way."
                if "|" in text
                else "Comparisons and arithmetic go inside I(), as in I(x > 0)."
            )
            raise FormulaError(f"{text!r} cannot join terms in {source!r}. {hint}")
        after_power = text in ("^", "**")


def _intercept_votes(node: Any, adding: bool) -> Iterator[bool]:
    """As in R, the last 0 or 1 decides, even inside brackets."""
    if isinstance(node, Token):
        if node.token == "1":
            yield adding
        return
    arguments = list(node.args)[:1] if node.operator.symbol == "^" else list(node.args)
    for position, argument in enumerate(arguments, 1):
        removed = node.operator.symbol == "-" and position == len(arguments)
        yield from _intercept_votes(argument, adding != removed)


def _powers_without_effect(node: Any, sources: list[str]) -> Iterator[Finding]:
    if not isinstance(node, ASTNode):
        return
    for argument in node.args:
        yield from _powers_without_effect(argument, sources)
    if node.operator.symbol != "^":
        return
    base, exponent = node.args
    if not isinstance(exponent, Token) or not exponent.token.isdecimal():
        raise FormulaError(
            "Between terms, '^' takes a positive whole number and lists interactions. "
            "For a power of a variable, write I(x^0.5)."
        )
    if isinstance(base, Token) and base.token.startswith("v") and exponent.token != "1":
        name = sources[int(base.token[1:])]
        yield Finding(
            "formula_power",
            f"{name}^{exponent} was fitted as just {name}, because '^' between terms lists "
            f"interactions. For the power itself, write I({name}^{exponent}).",
        )
