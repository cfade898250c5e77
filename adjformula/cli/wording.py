"""Remedies as the command's flags."""

import re

from adjformula.common.wording import label_text
from adjformula.remedies import Call, Option, Options, Phrase, Remedy

_RENAMED = {
    "labels": "--label",
    "q": "--quantile",
    "multipliers": "--resample",
    "reps": "--bootstrap",
}
_PLACEHOLDERS = {
    "unit": "COL",
    "weights": "COL",
    "cluster": "COL",
    "text": "COL",
    "na": "MARK",
    "se": "COL",
}
_PYTHON_ONLY = frozenset(
    {"data", "errors", "method", "past", "reference", "scale", "simultaneous", "units"}
)
_CALLS = {
    "adjust": "adjformula adjust",
    "adjust_quantile": "adjformula adjust --quantile Q",
    "dea": "adjformula dea",
    "two_way": "adjformula two-way",
    "wild_bootstrap": "--bootstrap 1999",
    "residual_bootstrap": "--bootstrap 1999 --resample residual",
    "score": "adjformula score",
    "monitor": "adjformula monitor",
    "drop1": "--drop1",
    "compare_models": "--versus FORMULA",
    "outliers": "--outliers",
    "shrink": "--shrink",
    "sensitivity": "--sensitivity",
    "standardized": "--standardized",
    "changes": "--changes",
    "survival_at": "--survival-at TIME",
}
# Calls that their options imply.
_IMPLIED = frozenset({"adjust_quantile", "compare", "effects", "risk_model", "standardized"})


def as_flags(remedy: Remedy) -> str:
    if isinstance(remedy, Phrase):
        return remedy.command
    return _flags(remedy) or f"{remedy} in Python"


def _flags(remedy: Option | Options | Call) -> str | None:
    """None for what the command cannot do."""
    if isinstance(remedy, Option):
        return _flag(remedy)
    if isinstance(remedy, Options):
        flags = [_flag(option) for option in remedy.options]
    elif isinstance(remedy.arguments, str):
        return _CALLS.get(remedy.name)
    elif remedy.name in _IMPLIED:
        return _flags(remedy.arguments)
    else:
        flags = [_CALLS.get(remedy.name), _flags(remedy.arguments)]
    return " ".join(map(str, flags)) if all(flags) else None


def _flag(option: Option) -> str | None:
    name, value = option.name, option.value
    if name == "method" and value in ("robust", "shmi"):
        return f"--outliers {value}"
    if name in _PYTHON_ONLY:
        return None
    if name == "formula":
        return _with_value("the formula", str(value))
    if name == "max_units":
        return "--all"
    if name == "rescale":
        return "--standardized" if value is True else "--no-rescale"
    flag = _RENAMED.get(name, f"--{name.replace('_', '-')}")
    if value is ...:
        return f"{flag} {_PLACEHOLDERS.get(name, '')}".rstrip()
    if value is True:
        return flag
    if value is None or value is False:
        return f"no {flag}"
    if isinstance(value, dict):
        value = [f"{term}={label_text(item)}" for term, item in value.items()]
    values = value if isinstance(value, list | tuple) else [value]
    return " ".join(_with_value(flag, label_text(item)) for item in values)


def _with_value(flag: str, text: str) -> str:
    """Double quotes, since they work in Windows shells too."""
    joint = "=" if text.startswith("-") else " "
    if not re.fullmatch(r"[\w.,:/+=-]+", text):
        text = f"'{text}'" if re.search(r'["$`!]', text) else f'"{text}"'
    return f"{flag}{joint}{text}"
