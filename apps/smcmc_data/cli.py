"""The `smcmc` command. Heavy modules are imported only by the subcommand that needs them."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import smcmc
import smcmc_data.commands
import smcmc_study.commands
from smcmc.machine import WorkerLostError

OUT_OF_MEMORY = (
    "it ran out of memory, and has changed no output. Allow it more, as with ulimit -v, or give it "
    "fewer times or sensors"
)


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="smcmc", description="High-dimensional filtering.")
    parser.add_argument("--version", action="version", version=smcmc.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Any, summary: str, epilog: str | None = None) -> Any:
        sub = commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        sub.set_defaults(run=run)
        return sub

    smcmc_data.commands.add_commands(command)
    smcmc_study.commands.add_commands(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console's code page lacks most letters
        sys.stdout.reconfigure(errors="backslashreplace")
    args = parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print("warning:", message, file=sys.stderr)
        try:
            args.run(args)
        except (ValueError, OSError, smcmc.FilterError, WorkerLostError) as error:
            print(f"smcmc: error: {error}", file=sys.stderr)
            return 1
        except MemoryError as error:
            error.__traceback__ = None  # which frees what the failed work held
            print(f"smcmc: error: {OUT_OF_MEMORY}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("\nsmcmc: interrupted; finished work is kept", file=sys.stderr)
            return 130
    return 0
