"""Opens the pickles of 0.1.0. This is the only place that knows its modules and classes.

They hold the whole graph of internal objects. Each of those is given somewhere to land, only its
attributes are read, and the public object at the top is fitted again from what they hold.
"""

import ast
import importlib
import pickle
import re
import sys
from collections.abc import Callable, Mapping
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.findings import Finding
from adjformula.errors import FormulaError
from adjformula.formula.encoding.coding import Part, Term, Variable
from adjformula.formula.encoding.design import Design, ReducedSpec
from adjformula.formula.encoding.spec import Spec
from adjformula.formula.syntax.expression import Scope, read_expression
from adjformula.numerics.triangular import Aliasing
from adjformula.pickles import FORMAT, restore, restores
from adjformula.present.blocks import Content, Table
from adjformula.present.formats.summary import Summary
from adjformula.storage.old_paths import GONE
from adjformula.storage.records import Record, freeze, with_record
from adjformula.unit_level.envelopment import envelop
from adjformula.unit_level.least_squares import Basis, least_squares
from adjformula.unit_level.quantile import fit_quantile
from adjformula.unit_level.results.adjustment import AdjustmentResults
from adjformula.unit_level.results.dea import DEAResults
from adjformula.unit_level.results.quantile import QuantileResults
from adjformula.unit_level.sample import Sample

_CLASSES = {
    "case_level.contrasts": "AgainstAll Effects FromAverage Pairs",
    "case_level.draws": "Batch BootstrapDraws SimulatedDraws",
    "case_level.error_model": "ErrorModel StudentSpread",
    "case_level.families": "Binomial Poisson",
    "case_level.gaussian": "GaussianModel",
    "case_level.glm": "GeneralisedModel",
    "case_level.hidden": "HiddenPerformance",
    "case_level.inference": "Comparison Inference",
    "case_level.maxima": "Scorer",
    "case_level.moments": "Moments",
    "case_level.mover": "RateErrorModel _MoverSpread",
    "case_level.mundlak": "Mundlak",
    "case_level.newton": "Maximum",
    "case_level.results": "BootstrapResults TwoWayResults",
    "case_level.sandwich": "Sandwich",
    "case_level.standardise": "RateCurve",
    "case_level.study": "Method Study",
    "case_level.within": "Cases WithinFit",
    "findings": "Finding",
    "formula.design": "Design ReducedSpec",
    "formula.encoding": "Part Term Variable",
    "formula.expression": "Expression",
    "formula.spec": "Spec",
    "numerics.checks": "Check",
    "numerics.triangular": "Aliasing",
    "present.blocks": "Content Table",
    "present.summary": "Summary",
    "results": "Coefficients",
    "unit_level.dea_results": "DEAResults",
    "unit_level.envelopment": "Envelopment",
    "unit_level.least_squares": "Basis LinearFit",
    "unit_level.quantile": "QuantileFit",
    "unit_level.ranking_errors": "RankingProblem",
    "unit_level.results": "AdjustmentResults QuantileResults",
    "unit_level.sample": "Sample",
    "unit_level.sensitivity": "Sensitivity",
}
# How an expression was cut up. Its slot "_3" stood for the fourth piece.
_CHARACTER = r"(?:[\w.]|[^\x00-\x7f\s])"
_LEXEME = re.compile(
    rf""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`"""
    rf"|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?(?!{_CHARACTER})|{_CHARACTER}+"
    r"|%in%|%%|%/%|&&|\|\||[!=<>]=|\*\*|//|\S"
)


class _Gone:
    """Stands for a class that is no more. Pickles look up its methods too, but never call them."""

    def __getattr__(self, name: str) -> None:
        if name.startswith("__"):
            raise AttributeError(name)


def install() -> None:
    """Puts a class under every old name: today's for a public one, and otherwise a stand-in."""
    public = sys.modules["adjformula"]
    for path, names in _CLASSES.items():
        module = _module(f"adjformula.{path}")
        for name in names.split():
            if name in _READERS:
                getattr(public, name).__setstate__ = _refitter(_READERS[name])
            if name not in vars(module):
                is_public = name in public.__all__
                setattr(module, name, getattr(public, name) if is_public else _stand_in(name))


def _stand_in(name: str) -> type:
    def unpack(self: Any, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    return type(name, (_Gone,), {"__setstate__": unpack} if name == "Expression" else {})


def _module(name: str) -> ModuleType:
    if name in sys.modules or name in GONE:  # importing one that is gone would come back here
        return sys.modules.setdefault(name, ModuleType(name))
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        return sys.modules.setdefault(name, ModuleType(name))


def _refitter(read: Callable[[dict[str, Any]], Any]) -> Callable[[Any, dict[str, Any]], None]:
    """Newer pickles never set a state, so any that is set comes from 0.1.0."""

    def set_state(self: Any, state: dict[str, Any]) -> None:
        fresh = read(state)
        self.__class__ = type(fresh)
        vars(self).update(vars(fresh))

    return set_state


def _old(item: Any) -> Any:
    """What was stored, even where today's class has a property of the same name."""
    return SimpleNamespace(**vars(item))


def _fields(item: Any, names: str) -> dict[str, Any]:
    return {name: vars(item)[name] for name in names.split()}


def _call(call: str, arguments: Mapping[str, Any], **more: Any) -> Any:
    return restore(FORMAT, {"call": call, "arguments": arguments, **more})


def _callers_names(spec: Any) -> dict[str, Any]:
    names = {}
    for expression in map(_old, spec.expressions.values()):
        source = re.sub(r"""\bQ\(\s*(["'])(.*?)\1\s*\)""", r"`\2`", expression.source)
        pieces = _LEXEME.findall(re.sub(r"\b(?:splines|stats|base)::", "", source))
        for slot, value in expression.objects.items():
            names[pieces[int(slot[1:])].partition(".")[0]] = value
    return names


def _two_way(state: dict[str, Any]) -> Any:
    study, model = _old(state["_study"]), _old(state["_model"])
    spec = _old(_old(study.reduced).spec)
    family = type(model.family).__name__.lower() if hasattr(model, "family") else "gaussian"
    options = {"unit": study.labels.name, "family": family, "cov_type": model.cov_type}
    options |= _fields(study, "better weights seed")

    def fit(formula: str, data: pd.DataFrame) -> Any:
        arguments = {"formula": formula, "data": data, **options}
        return _call("two_way", arguments, names=freeze(_callers_names(spec)))

    # The caller's objects were kept for the covariates only. Where the response used any, its
    # stored values take its place.
    try:
        results = fit(study.formula, study.data)
        outcome, slack = results.fittedvalues + results.resid, 1e-9 * np.abs(model.outcome).max()
        if len(outcome) == len(model.outcome) and np.allclose(outcome, model.outcome, 0, slack):
            return results
    except FormulaError:
        pass
    values = np.full(len(study.data), np.nan)
    values[study.rows] = model.outcome
    name, pieces = study.response.replace("`", ""), _LEXEME.findall(study.response)
    spent = {piece.strip("`") for piece in pieces} - {*spec.dtypes, study.weights, options["unit"]}
    data = (
        study.data.drop(columns=list(spent), errors="ignore")
        if "." in study.formula
        else study.data
    )
    covariates = study.formula.partition(study.response)[2].partition("~")[2]
    return fit(f"`{name}` ~{covariates}", data.assign(**{name: values}))


def _bootstrap(state: dict[str, Any]) -> Any:
    method, parent = _old(state["_method"]), state["_parent"]
    if method.kind == "wild":
        return parent.wild_bootstrap(method.reps, method.multipliers, method.seed)
    return parent.residual_bootstrap(method.reps, method.seed)


def _hidden_performance(state: dict[str, Any]) -> Any:
    test = _fields(state["_test"], "share statistic df p_value")
    return _call(
        "HiddenPerformance", {"formula": state["_formula"], "table": state["_table"], **test}
    )


def _summary(state: dict[str, Any]) -> Summary:
    def table(item: Any) -> Table:
        return Table(**_fields(item, "title headers rows text_columns note gap"))

    content = _old(state["_content"])
    tables: dict[str, Any] = {
        "details": [table(item) for item in content.details],
        "units": table(content.units),
    }
    return Summary(Content(**_fields(content, "title conclusion facts findings") | tables))


# The unit level and Design kept no data, only the coded columns and how to code new rows. These
# are put in plain form, which is also what their new pickles hold.


def _plain_coding(reduced: Any) -> dict[str, Any]:
    spec = _old(_old(reduced).spec)
    return {
        **_fields(spec, "offsets states dtypes"),
        "terms": [
            (term.label, [_fields(part, "source names coding") for part in term.parts])
            for term in map(_old, spec.terms)
        ],
        "variables": {s: _fields(v, "label fields contrasts") for s, v in spec.variables.items()},
        "codes": {source: _old(item).code for source, item in spec.expressions.items()},
        "names": freeze(_callers_names(spec)),
        "aliasing": _fields(_old(reduced).aliasing, "keep relation shift slack"),
    }


def _coding(plain: Mapping[str, Any]) -> ReducedSpec:
    names = pickle.loads(plain["names"]) if plain["names"] else {}
    scope = Scope(list(plain["dtypes"]), names, None)
    expressions = {source: read_expression(source, scope) for source in plain["codes"]}
    spec = Spec(
        terms=tuple(
            Term(label, tuple(Part(**p) for p in parts)) for label, parts in plain["terms"]
        ),
        offsets=plain["offsets"],
        expressions=expressions,
        states={
            source: _moved(plain["states"][source], code, expressions[source].code)
            for source, code in plain["codes"].items()
        },
        variables={source: Variable(**fields) for source, fields in plain["variables"].items()},
        dtypes=plain["dtypes"],
    )
    return ReducedSpec(spec, Aliasing(**plain["aliasing"]))


def _moved(state: Mapping[Any, Any], old_code: str, new_code: str) -> dict[Any, Any]:
    """What a call has learnt is filed under its place in the code, which may now be spelt anew."""

    def places(code: str) -> list[Any]:
        calls = (node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Call))
        return sorted((call.col_offset, call.end_col_offset) for call in calls)

    keys = dict(zip(places(old_code), places(new_code), strict=True))
    keys |= {("summary", old): ("summary", new) for old, new in keys.items()}
    return {keys.get(key, key): value for key, value in state.items()}


def _rebuilds(call: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def decorate(build: Callable[..., Any]) -> Callable[..., Any]:
        return restores(call)(lambda **plain: with_record(build(**plain), Record(call, plain)))

    return decorate


@_rebuilds("0.1.0 ranking")
def _ranking(
    fields: dict[str, Any], coding: Any, root: Any, seed: int = 0, q: float | None = None
) -> Any:
    reduced, weights = _coding(coding), None if fields["weights"] is None else root**2
    sample = Sample(
        **fields,
        weight_type=None,
        data_rows=slice(None),
        owners=np.arange(len(fields["labels"])),
        reduced=reduced,
        basis=Basis.of(fields["matrix"], weights, reduced.spec.intercept),
    )
    outcome = sample.outcome - sample.offset
    if q is None:
        return AdjustmentResults(sample, least_squares(sample.basis, outcome), seed)
    return QuantileResults(sample, fit_quantile(sample.basis, outcome, q, sample.typical_noise))


def _residual_ranking(state: dict[str, Any]) -> Any:
    sample = _old(state["_sample"])
    names = "formula response log_base better weights labels matrix outcome offset findings"
    fields = _fields(sample, names)
    if re.match(r"effect_* ~ ", sample.formula) and "_seed" in state:
        message = (
            "If adjust_units made these results, their pickle lacks the effects' errors, and the "
            "bounds and ranking errors are too small. Call adjust_units again."
        )
        fields["findings"] += (Finding.of("errors_not_stored", message),)
    own = {"seed": state["_seed"]} if "_seed" in state else _fields(state["_quantile"], "q")
    coding, root = _plain_coding(sample.reduced), _old(sample.basis).root
    return _ranking(fields=fields, coding=coding, root=root, **own)


@_rebuilds("0.1.0 design")
def _design(coding: Any, **parts: Any) -> Design:
    return Design(_coding(coding), **parts)


@_rebuilds("0.1.0 dea")
def _dea(inputs: Any, outputs: Any, returns: str, orientation: str, **rest: Any) -> DEAResults:
    amounts = inputs.to_numpy(), outputs.to_numpy()
    solution = envelop(*amounts, returns == "vrs", orientation == "output")
    return DEAResults(
        rest["formula"], inputs, outputs, returns, orientation, solution, rest["data_findings"]
    )


def _private(state: dict[str, Any], names: str) -> dict[str, Any]:
    return {name: state[f"_{name}"] for name in names.split()}


_READERS: dict[str, Callable[[dict[str, Any]], Any]] = {
    "AdjustmentResults": _residual_ranking,
    "BootstrapResults": _bootstrap,
    "DEAResults": lambda state: _dea(
        **_private(state, "formula inputs outputs returns orientation data_findings")
    ),
    "Design": lambda state: _design(
        coding=_plain_coding(state["_reduced"]), **_private(state, "X y offset findings")
    ),
    "HiddenPerformance": _hidden_performance,
    "QuantileResults": _residual_ranking,
    "Summary": _summary,
    "TwoWayResults": _two_way,
}
