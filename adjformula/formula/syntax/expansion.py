"""A parsed right-hand side multiplied out into terms, stopping as soon as there are too many."""

from collections.abc import Collection
from typing import Any

from formulaic.parser.types import Token

from adjformula.errors import FormulaError
from adjformula.formula.syntax.limits import MOST_COLUMNS, abridged

# A term is the set of its variables' numbers. A dict keeps terms distinct and in order.
TermSet = dict[frozenset[int], None]
# Most products may be repeats, so the work needs a limit of its own.
_MOST_PRODUCTS = 100 * MOST_COLUMNS


def nodes(tree: Any) -> list[Any]:
    """Operands before their operator. In a loop, since a long sum is a very deep tree."""
    found, waiting = [], [tree]
    while waiting:
        found.append(node := waiting.pop())
        waiting.extend(() if isinstance(node, Token) else node.args)
    return found[::-1]


def expand(tree: Any, source: str) -> TermSet:
    """The variables in `tree` are named v0, v1, ...; `source` is for messages."""
    expansion = _Expansion(source)
    stack: list[TermSet] = []
    for node in nodes(tree):
        if isinstance(node, Token):
            is_variable = node.token.startswith("v")
            stack.append({frozenset([int(node.token[1:])] if is_variable else ()): None})
        elif node.operator.arity == 1:
            stack[-1] = {} if node.operator.symbol == "-" else stack[-1]
        else:
            right = stack.pop()
            stack[-1] = expansion.checked(expansion.join(node, stack[-1], right))
    return stack[0]


class _Expansion:
    def __init__(self, source: str) -> None:
        self.source, self.products = source, 0

    def join(self, node: Any, left: TermSet, right: TermSet) -> TermSet:
        match node.operator.symbol:
            case "+":
                left.update(right)
            case "-":
                for term in right:
                    left.pop(term, None)
            case "*":
                left.update(right | self.cross(left, right))
            case "/":
                left.update(self.cross([frozenset().union(*left)], right))
            case "in":
                return self.cross(left, [frozenset().union(*right)])
            case ":":
                return self.cross(left, right)
            case "^":
                result = left
                for _ in range(int(min(float(node.args[1].token), len(left))) - 1):
                    result = self.cross(left, result)
                return result
            case _:
                raise TypeError
        return left

    def cross(self, left: Collection[frozenset[int]], right: Collection[frozenset[int]]) -> TermSet:
        self.products += len(left) * len(right)
        result: TermSet = {}
        for first in left:
            self.checked(result).update(dict.fromkeys(first | second for second in right))
        return result

    def checked(self, terms: TermSet) -> TermSet:
        if len(terms) > MOST_COLUMNS or self.products > _MOST_PRODUCTS:
            raise FormulaError(
                f"{abridged(self.source)!r} multiplies out into too many terms: the limit is "
                f"{MOST_COLUMNS:,}. '*' and '^' list every interaction; for pairs only, write "
                "(a + b + c)^2."
            )
        return terms
