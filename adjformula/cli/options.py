"""The command line's arguments and help."""

import argparse
import sys
from collections.abc import Sequence
from itertools import takewhile
from typing import Any, NoReturn, get_args

from adjformula.cli import risk_model_options
from adjformula.cli.wording import as_flags
from adjformula.common.choices import (
    DEFAULT_SEED,
    HIGHER_ASSUMED,
    Better,
    FamilyName,
    Missing,
    Multipliers,
    OutlierMethod,
    RobustType,
    WeightType,
)
from adjformula.errors import DataError
from adjformula.remedies import worded
from adjformula.version import __version__

READ_OPTIONS = ("sheet", "encoding", "sep", "decimal", "header", "na", "dates")
# The flags that each release added. Their abbreviations keep their meaning, though later flags
# begin alike.
_RELEASES = (
    "all alpha better bootstrap cov-type decimal encoding family header help level missing na "
    "orientation out quantile report resample returns seed sep sheet text unit weights",
    "changes cluster dates fdr firth min-cases no-changes no-rescale outliers per scheduler "
    "shrink standardised standardized survival-at target weight-type",
)


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = build_parser()
    return parser.parse_args(spelt_out(sys.argv[1:] if arguments is None else arguments, parser))


def spelt_out(arguments: Sequence[str], parser: argparse.ArgumentParser) -> list[str]:
    """Returns the arguments with the abbreviations of released flags in full."""
    words, commands = list(arguments), vars(parser)["_actions"][-1].choices
    if not words or words[0] not in commands:
        return words
    known = vars(commands[words[0]])["_option_string_actions"]
    for at, word in enumerate(takewhile("--".__ne__, arguments)):
        typed, equals, value = word.partition("=")
        for release in _RELEASES if typed.startswith("--") and typed not in known else ():
            flags = (f"--{name}" for name in release.split())
            if meant := [flag for flag in flags if flag.startswith(typed) and flag in known]:
                words[at] = meant[0] + equals + value if len(meant) == 1 else word
                break
    return words


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise DataError(f"{message}. See '{self.prog} --help'.")


def _alpha_of_level(text: str) -> float:
    try:
        level = float(text.removesuffix("%"))
    except ValueError:
        level = 0
    level /= 100 if level > 1 else 1
    if not 0.5 <= level < 1:
        raise argparse.ArgumentTypeError(f"a level is like 0.95 or 95, not {text}")
    return round(1 - level, 12)


def _for_term(text: str) -> tuple[str, float | str]:
    """TERM=VALUE, where the value is a number or else a column."""
    term, _, value = text.rpartition("=")
    if not (term and value):
        raise argparse.ArgumentTypeError(f"give a covariate and its value, as in x=0.8, not {text}")
    try:
        return term.strip(), float(value)
    except ValueError:
        return term.strip(), value.strip()


def _family(name: str) -> str:
    """An unknown name gets the library's own error, which says what was probably meant."""
    if name not in get_args(FamilyName):
        from adjformula.case_level.families.registry import check_family

        try:
            check_family(name)
        except DataError as error:
            raise argparse.ArgumentTypeError(worded(error.text, as_flags).rstrip(".")) from None
    return name


def _command(commands: Any, name: str, about: str, formula: str, rest: str) -> tuple[Any, Any]:
    """A command with what all share, and its group of model options.

    Without a `formula`, it takes a risk model instead.
    """
    usage, example = "FILE FORMULA", f'data.csv "{formula}"'
    if not formula:
        usage, example = "MODEL FILE", "model.json new.csv"
    parser = commands.add_parser(
        name,
        help=about,
        description=f"{about[0].upper()}{about[1:]}.",
        usage=f"adjformula {name} {usage} [options]",
        epilog=f"example:\n  adjformula {name} {example} {rest}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    if not formula:
        add("model", metavar="MODEL", help="a risk model, as two-way --save-model writes it")
    add(
        "file",
        metavar="FILE",
        help="a CSV, Excel, Parquet, R, Stata, SPSS or SAS table, compressed or not; or a folder "
        "of Parquet files, or a pattern in quotes such as 'claims/*.csv'",
    )
    if formula:
        add("formula", metavar="FORMULA", help=f'R style and in quotes, as in "{formula}"')

    model = parser.add_argument_group("model")
    if name in ("two-way", "score", "monitor"):
        about = "the column that names the units; repeat it to rank combinations"
        model.add_argument("--unit", metavar="COL", action="append", help=about)
    else:
        model.add_argument("--unit", metavar="COL", help="the column that names the units")
    about = 'use only the rows that meet this condition, as in "age >= 18"'
    model.add_argument("--subset", metavar="CONDITION", help=about)
    model.add_argument(
        "--missing",
        choices=get_args(Missing),
        default="drop",
        help="drop and count incomplete rows (default), or refuse them",
    )

    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="FILE", help="write the unit table as .csv, .xlsx, .json or .parquet")
    add("--report", metavar="FILE.html", help="write a self-contained page for non-statisticians")
    add("--all", action="store_true", help="print every unit, not only twenty")
    add(
        "--for",
        dest="sheet_for",
        metavar="UNIT",
        help="make the summary and --report this unit's own sheet, which names no other",
    )
    add("--unit-reports", metavar="FOLDER", help="write every unit's own sheet into this folder")
    add("--title", metavar="TEXT", help="the heading of the summary and the reports")
    add("--label", action="append", metavar="COL=WORDS", help="words for a column; may be repeated")
    add("--noun", metavar="WORD", help="what a unit is called, as in school or person,people")

    add = parser.add_argument_group("reading FILE (needed only where it is ambiguous)").add_argument
    add("--sheet", help="a sheet, or a table in a .zip or .RData file; by name or from 1")
    add("--encoding", help="such as cp1250")
    add("--sep", metavar="CHAR", help="the character between cells, or 'tab'")
    add("--decimal", choices=(".", ","), metavar="CHAR", help="the decimal mark, '.' or ','")
    add("--header", type=int, metavar="ROW", help="the row of column names, counted from 1")
    add("--text", action="append", default=[], metavar="COL", help="keep as text; may be repeated")
    add("--na", action="append", metavar="MARK", help="a cell meaning missing; may be repeated")
    add("--dates", choices=("dmy", "mdy"), help="the order of day and month in 01/02/2024")
    return parser, model


def _regression_options(model: Any) -> None:
    add = model.add_argument
    add(
        "--better",
        choices=get_args(Better),
        default=HIGHER_ASSUMED,
        help="which outcomes earn rank 1 (default: higher)",
    )
    add("--weights", metavar="COL", help="weights; by default precisions, or binomial trials")
    add(
        "--weight-type",
        choices=get_args(WeightType),
        help="what the weights are: inverse variances, counts of identical rows, or survey weights",
    )
    add("--seed", type=int, default=DEFAULT_SEED, help="for all that is random (default: 2016)")
    _level_options(model)


def _level_options(model: Any) -> None:
    level = model.add_mutually_exclusive_group().add_argument
    level("--alpha", type=float, default=0.05, help="one less the confidence level (default: 0.05)")
    level(
        "--level",
        dest="alpha",
        type=_alpha_of_level,
        default=argparse.SUPPRESS,
        metavar="LEVEL",
        help="the confidence level, as 0.95 or 95",
    )


def _case_level_options(model: Any) -> None:
    add = model.add_argument
    add(
        "--family",
        type=_family,
        choices=get_args(FamilyName),
        default="gaussian",
        help="for measurements (default), yes/no outcomes, counts, overdispersed counts or "
        "positive amounts; a response of cbind(events, rest) or Surv(time, status) needs none",
    )
    add(
        "--cov-type",
        default="auto",
        metavar="TYPE",
        help="auto (default) for the intervals that the data support; classical; "
        f"{', '.join(get_args(RobustType))} for unequal variances; quasi for overdispersed counts",
    )
    add("--cluster", metavar="COL", help="marks dependent cases within a unit, as a patient's")
    add("--min-cases", type=int, default=1, metavar="N", help="withhold smaller units' results")
    add("--firth", action="store_true", help="reduce the bias of a binomial or Poisson fit")
    noisy = {"action": "append", "type": _for_term}
    about = "correct for the error in a covariate, as in pretest=0.85; may be repeated"
    add("--reliability", metavar="TERM=R", help=about, **noisy)
    about = "the same, by its standard error of measurement: a number, or a column"
    add("--error-sd", metavar="TERM=SD", help=about, **noisy)
    add("--flexible", action="store_true", help="add the covariates' bends and interactions")
    add(
        "--accept",
        action="append",
        metavar="CODE",
        help="print this finding as accepted, and give the verdict all the same; may be repeated",
    )
    add("--scheduler", metavar="ADDRESS", help="fit on the Dask cluster at this address")
    add("--bootstrap", type=int, metavar="REPS", help="bootstrap the intervals; 1999 is usual")
    add(
        "--resample",
        choices=(*get_args(Multipliers), "residual"),
        metavar="HOW",
        help=f"wild multipliers ({', '.join(get_args(Multipliers))}; the first is the default), "
        "or 'residual' for skewed outcomes",
    )


def _questions(parser: Any) -> None:
    about = "further questions (each shows in the summary and the report, and adds to --out)"
    add = parser.add_argument_group(about).add_argument
    add(
        "--target",
        type=float,
        metavar="VALUE",
        help="judge the units against this standard, on the scale of the response or of --per",
    )
    add("--fdr", action="store_true", help="flag by false discovery rate")
    add(
        "--outliers",
        nargs="?",
        const="robust",
        choices=get_args(OutlierMethod),
        help="find units outside the ordinary variation between units (default: robust)",
    )
    add("--shrink", action="store_true", help="shrink the estimates, with intervals")
    add("--per", type=float, metavar="K", help="give rates for K cases, or K units of exposure")
    add(
        "--standardized",
        "--standardised",
        action="store_true",
        help="give observed over expected events, with intervals",
    )
    add(
        "--no-rescale",
        dest="rescale",
        action="store_false",
        help="the same, with the offset as the expected count of an outside standard",
    )
    add(
        "--changes",
        action=argparse.BooleanOptionalAction,
        help="for units such as school:year, compare each year with the one before",
    )
    add(
        "--survival-at",
        type=float,
        action="append",
        metavar="TIME",
        help="give the chance of no event by then; may be repeated",
    )
    add(
        "--sensitivity",
        "--hidden",
        dest="hidden",
        nargs="?",
        const=0.25,
        type=float,
        metavar="H",
        help="allow for unmeasured case mix that matters H times as much as the measured "
        "(default: 0.25)",
    )


def _unit_level_options(parser: Any, model: Any) -> None:
    add = model.add_argument
    add("--se", metavar="COL", help="each outcome's standard error, to tell performance from luck")
    add(
        "--cov-type",
        choices=("classical", *get_args(RobustType)),
        default="classical",
        metavar="TYPE",
        help="the coefficients' errors: classical (default), or HC0 to HC3 for unequal variances",
    )
    add = parser.add_argument_group("further questions (each also adds to --out)").add_argument
    about = "give bounds, if performance has at most this correlation with the covariates"
    add("--rho", type=float, metavar="R", help=about)
    add("--outliers", action="store_true", help="find unusual units; needs --se")
    add("--shrink", action="store_true", help="shrink the estimates, with intervals; needs --se")


def _model_building(parser: Any) -> None:
    add = parser.add_argument_group("building the model (printed after the summary)").add_argument
    add(
        "--drop1",
        nargs="?",
        const="wald",
        choices=("wald", "lr"),
        help="test each term, and say how far it moves ranks and flags (default: wald)",
    )
    add(
        "--anova",
        nargs="?",
        const=True,
        choices=("wald", "lr"),
        help="test the terms in order, or each --versus formula against the one before",
    )
    add("--explain", action="store_true", help="give what each term adds to a unit; also in --out")
    add(
        "--versus",
        action="append",
        metavar="FORMULA",
        help='set another formula beside this one, as ". ~ . + sex"; may be repeated',
    )


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="adjformula",
        description="Compare hospitals, schools or areas after regression adjustment.",
        epilog="The summary goes to standard output, progress and errors to standard error. "
        "Bad input exits with status 2. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"adjformula {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    about = "analyse two simulated data sets, one with each model"
    commands.add_parser("demo", help=about, description=f"{about.capitalize()}.")

    about = "rank units by their residuals, from one row for each unit"
    example = "y ~ density + C(region)", "--unit area"
    parser_of_units, model = _command(commands, "adjust", about, *example)
    _regression_options(model)
    _unit_level_options(parser_of_units, model)
    _model_building(parser_of_units)
    model.add_argument(
        "--quantile", type=float, metavar="Q", help="rank against this quantile, not the mean"
    )

    about = "estimate unit effects with intervals, from many cases for each unit"
    example = "log(los) ~ age | hospital", "--better lower --report board.html"
    parser_of_cases, model = _command(commands, "two-way", about, *example)
    _regression_options(model)
    _case_level_options(model)
    _questions(parser_of_cases)
    _model_building(parser_of_cases)
    risk_model_options.saving(parser_of_cases)

    about = "judge new cases against a saved risk model"
    parser_of_scores, model = _command(commands, "score", about, "", "--report board.html")
    risk_model_options.scoring(model)
    _level_options(model)
    _questions(parser_of_scores)

    about = "watch each unit for a slip from a saved risk model, with CUSUM and VLAD charts"
    parser_of_charts, model = _command(commands, "monitor", about, "", "--time admitted")
    risk_model_options.monitoring(parser_of_charts, model)
    _level_options(model)

    about = "measure each unit's efficiency by data envelopment analysis"
    parser_of_dea, model = _command(commands, "dea", about, "out1 + out2 ~ in1", "--unit site")
    parser_of_dea.set_defaults(alpha=0.05)
    add = model.add_argument
    add(
        "--returns",
        choices=("vrs", "crs"),
        default="vrs",
        help="variable (default) or constant returns to scale",
    )
    add(
        "--orientation",
        choices=("output", "input"),
        default="output",
        help="ask for more output (default), or for less input",
    )
    return parser
