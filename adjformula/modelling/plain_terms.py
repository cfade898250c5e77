"""Terms and responses without their calls, for readers to whom ns(age, 3) is just age."""

import re
from collections.abc import Collection

from adjformula.formula.encoding.spec import Spec
from adjformula.formula.syntax.lexicon import COMPARISONS, outer_call, outside_brackets


def columns_of_terms(spec: Spec) -> dict[str, tuple[str, ...]]:
    """Returns the data's columns behind each term, and behind the offsets together."""
    sources = {term.label: [part.source for part in term.parts] for term in spec.terms}
    sources[" + ".join(spec.offsets)] = list(spec.offsets)
    return {label: _columns(spec, used) for label, used in sources.items() if used}


def category_columns(spec: Spec) -> tuple[str, ...]:
    """Returns the columns that enter the model as categories."""
    return _columns(spec, [s for s, item in spec.variables.items() if item.contrasts is not None])


def offset_columns(spec: Spec) -> tuple[str, ...]:
    return _columns(spec, spec.offsets)


def _columns(spec: Spec, sources: Collection[str]) -> tuple[str, ...]:
    used = (name for source in sources for name in spec.expressions[source].columns.values())
    return tuple(dict.fromkeys(used))


def plain_response(source: str) -> str:
    """Returns "died = 'yes'" for I(died == 'yes'), and "deaths" for cbind(deaths, rest)."""
    while (call := outer_call(source)) and call[0] in ("I", "cbind", "factor", "C"):
        source = call[1][0]
    return re.sub(r"\s*==\s*", " = ", source).replace("`", "")


def plain_event(event: str) -> str:
    """Returns "status = 2" for the event "status == 2 = True"."""
    response, equals, value = event.rpartition(" = ")
    if not equals:
        return plain_response(event)
    inner = call[1][0] if (call := outer_call(response)) and call[0] == "I" else response
    is_condition = value == "True" and COMPARISONS & set(outside_brackets(inner))
    return plain_response(response) + f" = {value}" * (not is_condition)
