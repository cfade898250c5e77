"""`flexible=True`: fit, add the bends and interactions that the data ask for, and fit again."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from adjformula.added_terms.terms import AddedTerm, present_terms, with_terms
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.request import Request
from adjformula.case_level.fitting.study import Study
from adjformula.case_level.misfit.inspection import Inspection
from adjformula.case_level.misfit.smooth import search
from adjformula.errors import AdjformulaError

Fit = tuple[Study, Model]
_MOST_ROUNDS = 4
# The added columns are at most so many, and one for so many cases; fewer if they would fill memory.
_MOST_COLUMNS, _CASES_A_COLUMN, _MOST_VALUES, _ALWAYS_ROOM = 200, 15, 10**8, 30


def fit_flexibly(fit: Callable[[Request], Fit], request: Request) -> Fit:
    """Returns the fit of the formula with its added terms, which is then the study's own.

    A strong term can hide a weaker one, so the search is repeated on each new fit.
    """
    study, model = fit(request)
    typed, refused = len(model.problem.names), set[AddedTerm]()
    for number in range(_MOST_ROUNDS):
        terms = _wanted(
            Inspection(study, model, True), len(model.problem.names) - typed, number == 0
        )
        if not (terms := [term for term in terms if term not in refused]):
            break
        study, model = _with_what_fits(fit, (study, model), terms, refused)
    return study, model


def _wanted(inspection: Inspection, added: int, with_precautions: bool) -> list[AddedTerm]:
    """Those that move the units most come first, for as long as there is room."""
    if not inspection.adjustable or not (found := search(inspection)):
        return []
    problem = inspection.model.problem
    most = min(_MOST_COLUMNS, max(inspection.size / _CASES_A_COLUMN, 2))
    if problem.cases.is_resident:
        most = min(most, max(_MOST_VALUES / problem.census.rows.sum(), _ALWAYS_ROOM))
    offered = [(choice.term, len(choice.at)) for choice, _ in found.by_importance()]
    terms = []
    for term, width in offered + (found.precautions() if with_precautions else []):
        if added + width <= most:
            terms.append(term)
            added += width
    return terms


def _with_what_fits(
    fit: Callable[[Request], Fit], best: Fit, terms: Sequence[AddedTerm], refused: set[AddedTerm]
) -> Fit:
    """With few events a term may have no finite estimate. It is then made coarser, or left out."""

    def adding(some: Sequence[AddedTerm]) -> Fit | None:
        request = best[0].request
        try:
            return fit(replace(request, formula=with_terms(request.formula, some)))
        except AdjformulaError:
            return None

    if whole := adding(terms):
        return whole
    for term in terms:
        for attempt in _coarser(term, present_terms(best[0].spec.variables).get(term.key, 0)):
            if attempt not in refused and (found := adding([attempt])):
                best = found
                break
            refused.add(attempt)
    return best


def _coarser(term: AddedTerm, present: int) -> Iterator[AddedTerm]:
    least = 3 - len(term.sources)
    df = term.df
    while df > present:
        yield term._replace(df=df)
        df = 0 if df <= least else max(df // 2, least)
