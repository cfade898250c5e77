"""The flags for saving a risk model, and for judging new cases by one."""

from argparse import SUPPRESS
from typing import Any, get_args

from adjformula.common.choices import DEFAULT_SEED, Better, WeightType


def saving(parser: Any) -> None:
    add = parser.add_argument_group(
        "the risk model, for the commands score and monitor"
    ).add_argument
    add("--save-model", metavar="FILE.json", help="write it, without any case or unit")
    about = "let it hold the levels of this column, though each has few cases; may be repeated"
    add("--keep", action="append", metavar="COL", help=about)


def _shared(model: Any) -> None:
    add = model.add_argument
    add("--better", choices=get_args(Better), help="which outcomes are good (default: the model's)")
    add("--seed", type=int, default=DEFAULT_SEED, help="for all that is random (default: 2016)")


def scoring(model: Any) -> None:
    _shared(model)

    def add(flag: str, about: str, **options: Any) -> None:
        model.add_argument(flag, default=SUPPRESS, help=about, **options)

    add("--cov-type", "as for two-way (default: the model's)", metavar="TYPE")
    add("--cluster", "marks dependent cases within a unit (default: the model's)", metavar="COL")
    add("--weights", "the column of weights (default: the model's)", metavar="COL")
    add(
        "--weight-type", "what the weights are (default: the model's)", choices=get_args(WeightType)
    )
    add("--min-cases", "withhold smaller units' results", type=int, metavar="N")
    about = "print this finding as accepted, and give the verdict all the same; may be repeated"
    add("--accept", about, action="append", metavar="CODE")


def monitoring(parser: Any, model: Any) -> None:
    about = "the column that orders the cases: dates or numbers"
    model.add_argument("--time", required=True, metavar="COL", help=about)
    about = (
        "the worsening to look for: a ratio of odds, rates or hazards (default: 2), or for "
        "measurements an amount (default: one residual standard deviation)"
    )
    model.add_argument("--shift", type=float, metavar="SIZE", help=about)
    _shared(model)
    about = "write every unit's CUSUM and VLAD at each time, in the formats of --out"
    parser.add_argument_group("the charts' figures").add_argument(
        "--paths", metavar="FILE", help=about
    )
