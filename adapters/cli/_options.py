"""The options and the error handling that the subcommands share."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator
from decimal import Decimal, InvalidOperation
from typing import Any

import click

from coroband import _checks

from .._specs import BUILT_IN
from .._text import printable

Command = Callable[..., None]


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


def _bounds(text: str) -> _checks.Bounds:
    try:
        return _checks.reward_bounds([float(part) for part in text.split(",")])
    except (TypeError, ValueError):
        raise click.BadParameter(f"{_checks.shown(text)} is not LOW,HIGH with LOW below HIGH, such as 1,5") from None


_SHARED = (
    click.option(
        "--policy",
        "policies",
        metavar="NAME",
        multiple=True,
        default=["champion"],
        show_default=True,
        help=f"Repeat to compare: {', '.join(BUILT_IN)}. Set parameters as NAME:KEY=VALUE,KEY=VALUE, "
        "for example ucb-const-space:schedule=accelerated,gamma=0.5 or champion:horizon=unknown.",
    ),
    click.option(
        "--seed", type=click.IntRange(0, 2**64 - 1), metavar="N", default=0, help="One seed gives one result."
    ),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
    click.option(
        "--bounds", type=_bounds, metavar="LOW,HIGH", default="0,1", show_default=True, help="The range of the rewards."
    ),
    click.option("--skip-bad-rows", is_flag=True, help="Leave out rows that cannot be read, and count them."),
    click.option("--encoding", metavar="NAME", help="The file's encoding, such as cp1251."),
    click.option("--delimiter", metavar="CHAR", help="The file's delimiter, or the word tab."),
    click.option("--decimal", type=click.Choice([".", ","]), metavar="MARK", help="The file's decimal mark: . or ,"),
    click.option("--sheet", metavar="NAME", help="The sheet of an xlsx file."),
)


def with_shared_options(command: Command) -> Command:
    """Add the shared options. The command gets those about files as one ReadOptions, `options`."""

    @functools.wraps(command)
    def run(
        skip_bad_rows: bool, encoding: str | None, delimiter: str | None, decimal: str | None, sheet: str | None,
        **rest: Any,
    ) -> None:  # fmt: skip
        from ..tables import ReadOptions

        with messages_for_people():
            delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter
            options = ReadOptions(
                encoding=encoding, delimiter=delimiter, decimal=decimal, sheet=sheet, skip_bad_rows=skip_bad_rows
            )
            command(options=options, **rest)

    return functools.reduce(lambda decorated, option: option(decorated), reversed(_SHARED), run)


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
