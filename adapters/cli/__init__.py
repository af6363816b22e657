"""The `coroband` command. Each subcommand imports numpy and rich only when it runs, so `--help` is quick."""

import click

from coroband import __version__

from ._demo import demo
from ._life import COMMANDS
from ._plan import plan
from ._replay import replay
from ._serve import serve
from ._simulate import simulate
from ._status import status
from ._upkeep import copy, drop_idle_keys

__all__ = ["main"]


@click.group(
    commands=[demo, plan, simulate, replay, status, serve, *COMMANDS, copy, drop_idle_keys],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="coroband")
def main() -> None:
    """Multi-armed bandits in constant memory. Start with: coroband demo"""
