"""What strings, names and numbers look like, at the top of a formula and inside calls."""

import re
from functools import lru_cache

STRING = r""" "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*' """
BACKTICKED = r"`[^`]*`"
# \w alone misses the combining marks of Devanagari, Thai and other scripts.
WORD_CHARACTER = r"(?:[\w.]|[^\x00-\x7f\s])"
NUMBER = rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?(?!{WORD_CHARACTER})"
R_PACKAGE = r"\b(?:splines|stats|base|survival)::"
COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "!="})

_LEXEME = re.compile(
    rf"""(?P<string>{STRING}) | (?P<backticked>{BACKTICKED}) | (?P<number>{NUMBER})
    | (?P<word>{WORD_CHARACTER}+) | (?P<symbol>%in%|%%|%/%|&&|\|\||[!=<>]=|\*\*|//|\S)""",
    re.VERBOSE,
)


@lru_cache(maxsize=8)  # each step looks at the same few texts, which may be long
def lexemes(source: str) -> tuple[re.Match[str], ...]:
    return tuple(_LEXEME.finditer(source))


def without_packages(source: str) -> str:
    """R's splines::ns is ns."""
    return re.sub(R_PACKAGE, "", source)


def split_outside_brackets(source: str, separator: str) -> list[str]:
    parts, start, depth = [], 0, 0
    for lexeme in lexemes(source):
        depth += (lexeme[0] in ("(", "[", "{")) - (lexeme[0] in (")", "]", "}"))
        if lexeme[0] == separator and depth == 0:
            parts.append(source[start : lexeme.start()].strip())
            start = lexeme.end()
    return [*parts, source[start:].strip()]


def bracketed_terms(source: str) -> list[slice]:
    """The insides of the round brackets that are neither a call's nor within one, inner first."""
    found, before = [], None
    starts: list[int | None] = []
    for lexeme in lexemes(source):
        if lexeme[0] in ("(", "[", "{"):
            called = before is not None and (before.lastgroup != "symbol" or before[0] in ")]")
            groups = lexeme[0] == "(" and not called and None not in starts
            starts.append(lexeme.end() if groups else None)
        elif lexeme[0] in (")", "]", "}") and (start := starts.pop()) is not None:
            found.append(slice(start, lexeme.start()))
        before = lexeme
    return found


def outside_brackets(source: str) -> list[str]:
    """The lexemes that no bracket encloses."""
    found, depth = [], 0
    for lexeme in lexemes(source):
        depth += (lexeme[0] in ("(", "[", "{")) - (lexeme[0] in (")", "]", "}"))
        if depth == 0:
            found.append(lexeme[0])
    return found


def bare_name(source: str) -> str | None:
    """The name, if `source` is nothing but one."""
    match lexemes(source):
        case [only] if only.lastgroup in ("word", "backticked"):
            return only[0].strip("`")
    return None


def outer_call(source: str) -> tuple[str, list[str]] | None:
    """The function's name and arguments, if `source` is one call."""
    parts = lexemes(source)
    if len(parts) < 3 or parts[0].lastgroup != "word" or (parts[1][0], parts[-1][0]) != ("(", ")"):
        return None
    depth = 0
    for part in parts[1:-1]:
        depth += (part[0] == "(") - (part[0] == ")")
        if depth == 0:
            return None
    return parts[0][0], split_outside_brackets(source[parts[1].end() : parts[-1].start()], ",")
