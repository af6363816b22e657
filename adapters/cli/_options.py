"""The options and the error handling that the subcommands share."""

import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Iterator
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

import attrs
import click

from coroband import _checks

from .._outputs import figure_for, results_format
from .._specs import BUILT_IN
from .._text import printable

Command = Callable[..., None]

STORE_VARIABLE = "COROBAND_STORE"


def whole_number(text: str | int, least: int = 1) -> int:
    """Such as 1000, 1_000 or 1e3."""
    try:
        number = Decimal(text)
        if number == number.to_integral_value() and least <= number <= _checks.LARGEST:
            return int(number)
    except InvalidOperation:
        pass
    raise click.BadParameter(f"{_checks.shown(text)} is not a whole number from {least} to 1e18, such as 1000 or 1e6")


def count(text: str | int) -> int:
    return whole_number(text, least=0)


def bounds_of(text: str) -> _checks.Bounds:
    try:
        return _checks.reward_bounds([float(part) for part in text.split(",")])
    except (TypeError, ValueError):
        raise click.BadParameter(f"{_checks.shown(text)} is not LOW,HIGH with LOW below HIGH, such as 1,5") from None


def bounds_or_none(text: str) -> _checks.Bounds | None:
    if text.strip().lower() == "none":
        return None
    try:
        return bounds_of(text)
    except click.BadParameter as error:
        raise click.BadParameter(f"{error.message}; or write none, for amounts that have no range") from None


def _outcomes(text: str) -> dict[str, float]:
    pairs = [pair.rpartition("=") for pair in text.split(",")]
    try:
        outcomes = {column.strip(): float(reward) for column, _, reward in pairs}
    except ValueError:
        outcomes = {}
    if len(outcomes) != len(pairs) or "" in outcomes:
        raise click.BadParameter(f"{_checks.shown(text)} is not COL=REWARD for distinct columns, such as bad=0,good=1")
    return outcomes


def _table(text: str) -> int | str:
    return text if text == "all" else int(text)


def _condition(text: str) -> tuple[str, str]:
    column, mark, value = text.partition("=")
    if not (column.strip() and mark):
        raise click.BadParameter(f"{_checks.shown(text)} is not COL=VALUE, such as status=ok")
    return column.strip(), value


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _stacked(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(lambda decorated, option: option(decorated), reversed(options), command)


policy_options = _stacked(
    click.option(
        "--policy",
        "policies",
        metavar="NAME",
        multiple=True,
        default=["champion"],
        show_default=True,
        help=f"Repeat to compare: {', '.join(BUILT_IN)}. Set parameters as NAME:KEY=VALUE,KEY=VALUE, "
        "for example league:seats=8,half_life=20000 or champion:horizon=unknown. "
        "Your own generator is FILE.py:FUNCTION or MODULE:FUNCTION, and then any :KEY=VALUE.",
    ),
    click.option(
        "--bounds",
        type=bounds_or_none,
        metavar="LOW,HIGH|none",
        default="0,1",
        show_default=True,
        help="The range of the rewards. With none, league takes any amount, such as milliseconds or money.",
    ),
)
counts_options = _stacked(
    click.option("--successes", metavar="COL", help="FILE's column of successes, with --trials."),
    click.option("--trials", metavar="COL", help="FILE's column of trials."),
    click.option("--outcomes", type=_outcomes, metavar="COL=REWARD,...", help="FILE's columns of outcome counts."),
    click.option("--name", metavar="COL", help="FILE's column of names."),
    click.option("--separate-rows", is_flag=True, help="Do not add up rows that have one name."),
    click.option("--cap-successes", is_flag=True, help="Count at most one success for each trial."),
)
log_options = _stacked(
    click.option("--arm", metavar="COL", help="The log's column of the arm that was shown."),
    click.option("--reward", metavar="COL", help="The column of its reward."),
    click.option("--propensity", metavar="COL", help="The column of the chance that the logger had of showing it."),
)
_SHARED = _stacked(
    click.option(
        "--seed", type=click.IntRange(0, 2**64 - 1), metavar="N", default=0, help="One seed gives one result."
    ),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
    click.option("--minimize", is_flag=True, help="The column is a cost or a latency, so lower is better."),
    click.option(
        "--columns", type=_names, metavar="A,B,C", help="Names for the first columns of a file with no header."
    ),
    click.option("--wide", is_flag=True, help="The log has a column for each arm. --arm A,B,C picks some."),
    click.option("--missing-reward", type=float, metavar="N", help="What an empty reward cell means."),
    click.option("--keep-totals", is_flag=True, help="Take rows that look like totals for arms."),
    click.option("--skip-bad-rows", is_flag=True, help="Leave out rows that cannot be read, and count them."),
    click.option("--encoding", metavar="NAME", help="The file's encoding, such as cp1251."),
    click.option(
        "--delimiter", metavar="TEXT", help="The file's delimiter: such as ; or ::, ' ' for any spaces, or tab."
    ),
    click.option("--decimal", type=click.Choice([".", ","]), metavar="MARK", help="The file's decimal mark: . or ,"),
    click.option(
        "--where", type=_condition, metavar="COL=VALUE", multiple=True, help="Keep only such rows. Repeat it for more."
    ),
    click.option("--table", type=_table, metavar="N|all", help="Which of the tables that are stacked in the file."),
    click.option("--sheet", metavar="NAME", help="The sheet of an xlsx file, or the file in a zip."),
)


def with_shared_options(command: Command) -> Command:
    """Add the shared options. The command gets those about files as one ReadOptions, `options`."""

    @functools.wraps(command)
    def run(**given: Any) -> None:
        from ..tables import ReadOptions

        with messages_for_people():
            given["delimiter"] = "\t" if given["delimiter"] in ("tab", "\\t") else given["delimiter"]
            options = ReadOptions(**{name: given.pop(name) for name in attrs.fields_dict(ReadOptions) if name in given})
            command(options=options, **given)

    return _SHARED(run)


def read_log(source: str, arm: str | None, reward: str | None, propensity: str | None, **settings: Any) -> Any:
    from .. import replay
    from ._display import progress

    if settings["options"].wide:
        if reward is not None:
            raise click.UsageError("with --wide each column holds one arm's rewards, so leave out --reward")
        arm, reward, settings["arms"] = "arm", "reward", None if arm is None else _names(arm)
    elif arm is None or reward is None:
        raise click.UsageError("name the log's columns with --arm COL and --reward COL, or give --wide")
    with progress("reading", counts_rows=True) as update:
        log = replay.read_log(source, arm, reward, propensity, progress=update, **settings)
    if not log.rows:
        raise ValueError("the log has no usable rows below its header, so there is no estimate")
    return log


def check_destinations(output: str | None, plot: str | None, sources: tuple[str, ...]) -> None:
    """Find out before the work, not after it."""
    for destination, check in ((output, results_format), (plot, figure_for)):
        if destination is None:
            continue
        check(destination)
        path = Path(destination)
        if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(f"cannot write {_checks.shown(destination)}; name a file in a folder that exists")
        if path.exists() and any(os.path.exists(source) and path.samefile(source) for source in sources):
            raise ValueError(
                f"{_checks.shown(destination)} is the file of arms or rewards; save the results under another name"
            )


def is_given(option: str) -> bool:
    return click.get_current_context().get_parameter_source(option) is not click.core.ParameterSource.DEFAULT


def warn(message: object, *_: object) -> None:
    click.echo(f"Warning: {printable(str(message))}", err=True)


@contextlib.contextmanager
def messages_for_people() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.showwarning = warn  # type: ignore[assignment]
        try:
            yield
        except BrokenPipeError:
            raise  # click exits quietly
        except (ValueError, OSError, ModuleNotFoundError) as error:
            has_file = isinstance(error, OSError) and error.filename is not None
            message = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and has_file else str(error)
            raise click.ClickException(printable(message)) from error
