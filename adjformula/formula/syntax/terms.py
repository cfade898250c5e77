"""The right-hand side as a list of terms: formulaic's parser, taught R's operators."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.algos import tokenize
from formulaic.parser.types import ASTNode, Operator, Token

from adjformula.common.findings import Finding
from adjformula.errors import FormulaError
from adjformula.formula.syntax import lexicon
from adjformula.formula.syntax.expansion import expand, nodes
from adjformula.formula.syntax.limits import MOST_COLUMNS, abridged

_QUOTED = re.compile(f"{lexicon.STRING} | {lexicon.BACKTICKED}", re.VERBOSE)
_MASK = re.compile("\ue000([0-9]+)\ue001")
_OPERATORS = re.compile(r"in|[-+*/:^\s]+")
_NOT_BETWEEN_TERMS = lexicon.COMPARISONS | {"!", "&", "&&", "|", "||", "%%", "%/%"}
# By their lexemes: the number of each variable, and its first spelling.
_Variables = dict[tuple[str, ...], tuple[int, str]]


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
        # formulaic's %in% binds as loosely as '*'.
        ours = [
            Operator("in", arity=2, precedence=250, associativity="left"),
            Operator("^", arity=2, precedence=500, associativity="right"),
        ]
        return [*(op for op in super().operators if op.symbol not in ("in", "^")), *ours]


def parse_terms(source: str, dot: Sequence[str]) -> Terms:
    """`dot` lists the columns that '.' stands for."""
    variables: _Variables = {}
    parser = DefaultFormulaParser(operator_resolver=_ROperators(), include_intercept=False)
    try:
        tokens = " ".join(_abbreviate(source, dot, variables))
        tree = parser.get_ast(tokens)
        if tree is None:
            raise FormulaError(f"There are no terms in {source!r}. Write '1' for none.")
        sources = [text for _, text in variables.values()]
        findings = tuple(_powers_without_effect(tree, sources))
        parsed = expand(tree, source)
    except (FormulaicError, TypeError, AttributeError) as error:
        reason = str(error).splitlines()[0] if isinstance(error, FormulaicError) else ""
        reason = re.sub(r"\bv([0-9]+)\b", lambda m: list(variables.values())[int(m[1])][1], reason)
        raise FormulaError(
            f"Cannot read the terms {source!r}. {reason} Join terms with + - * : / ^ or %in%, "
            "and put a column name that has spaces in `backticks`."
        ) from None

    distinct = (tuple(sources[i] for i in sorted(term)) for term in parsed if term)
    offset_sources = set(filter(_is_offset, sources))
    terms, offsets = [], []
    for term in sorted(distinct, key=len):
        if offset_sources.isdisjoint(term):
            terms.append(term)
        elif len(term) == 1:
            offsets.append(term[0])
        else:
            raise FormulaError(f"An offset cannot be part of an interaction: {':'.join(term)}.")
    return Terms(tuple(terms), tuple(offsets), tuple(sources), _has_intercept(tree), findings)


def _is_offset(variable: str) -> bool:
    call = lexicon.outer_call(variable)
    return call is not None and call[0] == "offset"


def _abbreviate(source: str, dot: Sequence[str], variables: _Variables) -> Iterator[str]:
    """The tokens, with variables as v0, v1, ...: formulaic would read their insides as Python."""

    def abbreviation(text: str) -> str:
        key = tuple(lexeme[0].strip("`") for lexeme in lexicon.lexemes(text))
        return f"v{variables.setdefault(key, (len(variables), text))[0]}"

    quoted: list[str] = []

    def mask(match: re.Match[str]) -> str:
        quoted.append(match[0])
        return f"\ue000{len(quoted) - 1}\ue001"

    # Masked because formulaic's tokenizer counts the brackets inside strings.
    masked = re.sub(r"\s+", " ", re.sub(lexicon.R_PACKAGE, "", _QUOTED.sub(mask, source)))
    masked = re.sub(rf"({lexicon.WORD_CHARACTER}) \(", r"\1(", masked)
    after_power, mentions = False, 0
    for token in tokenize(
        _brace_expressions(masked), word_chars=re.compile(lexicon.WORD_CHARACTER)
    ):
        text = _MASK.sub(lambda match: quoted[int(match[1])], token.token).strip()
        mentions += len(dot) if text == "." else token.kind in (Token.Kind.NAME, Token.Kind.PYTHON)
        if mentions > MOST_COLUMNS:
            raise FormulaError(
                f"{abridged(source)!r} names too many variables: the limit is {MOST_COLUMNS:,}."
            )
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
            raise FormulaError(
                f"{text!r} cannot join terms in {source!r}. "
                "Comparisons and arithmetic go inside I(), as in I(x > 0)."
            )
        after_power = text in ("^", "**")


def _brace_expressions(source: str) -> str:
    """R reads (x > 2) as a variable, since '>' joins no terms. In braces formulaic does too."""
    characters, taken = list(source), slice(0, 0)
    for inner in reversed(lexicon.bracketed_terms(source)):
        if taken.start <= inner.start < taken.stop:
            continue
        top = lexicon.outside_brackets(source[inner])
        if _NOT_BETWEEN_TERMS.intersection(top) or ("%in%", "c") in itertools.pairwise(top):
            characters[inner.start - 1], characters[inner.stop], taken = "{", "}", inner
    return "".join(characters)


def _has_intercept(tree: Any) -> bool:
    """As in R, the last 0 or 1 decides, even inside brackets."""
    waiting = [(tree, True)]
    while waiting:
        node, adding = waiting.pop()
        if isinstance(node, Token):
            if node.token == "1":
                return adding
            continue
        arguments = list(node.args)[:1] if node.operator.symbol == "^" else list(node.args)
        for position, argument in enumerate(arguments, 1):
            removed = node.operator.symbol == "-" and position == len(arguments)
            waiting.append((argument, adding != removed))
    return True


def _powers_without_effect(tree: Any, sources: list[str]) -> Iterator[Finding]:
    for node in nodes(tree):
        if not isinstance(node, ASTNode) or node.operator.symbol != "^":
            continue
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
