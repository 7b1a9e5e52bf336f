"""The arguments of the command line, and how a command ends."""

import argparse
import io
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

from mpi4py import MPI

from ..io.text import files_read
from ..studies.experiments import QUICK
from ..support.environment import VERSION
from ..support.exceptions import (
    ElementWarning,
    InputError,
    InputWarning,
    MultiscaleWarning,
    SolverError,
)
from ..support.parallel import Comm, abort
from ..support.progress import log
from . import inspect, permeability, values
from .demo import demo
from .report import Report
from .run import run
from .study import study

_FAILED = 1
_REFUSED = 2
_INTERRUPTED = 130


def _parser() -> argparse.ArgumentParser:
    common = argparse.ArgumentParser(add_help=False)
    common.add_argument("--json", action="store_true", help="print one JSON object")
    common.add_argument("--quiet", action="store_true", help="show no progress")
    parser = argparse.ArgumentParser(
        prog="lodstokes", description="Stokes and Brinkman flow with rough coefficients."
    )
    parser.add_argument("--version", action="version", version=f"lodstokes {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    command = commands.add_parser("demo", parents=[common], help="solve the paper's problem")
    command.add_argument(
        "--out", type=Path, default=Path("out"), metavar="DIR", help="(default: out)"
    )
    command.set_defaults(command=demo)

    command = commands.add_parser("run", parents=[common], help="solve a case file")
    command.add_argument("case", type=Path, metavar="CASE.toml")
    command.add_argument("--rebuild", action="store_true", help="replace the stored basis")
    command.set_defaults(command=run)

    command = commands.add_parser("study", parents=[common], help="run a numerical study")
    command.add_argument("name", **values.choice(QUICK))
    command.add_argument("--full", action="store_true", help="use the large sizes, the paper's")
    command.add_argument(
        "--levels", type=values.integers, metavar="K,...", help="run these H = 2^-K"
    )
    command.add_argument("--layers", type=values.integers, metavar="L,...", help="run these layers")
    command.add_argument("--seed", type=int, default=0, help="of the random coefficient")
    command.add_argument(
        "--out", type=Path, default=Path("out"), metavar="DIR", help="(default: out)"
    )
    command.set_defaults(command=study)

    command = commands.add_parser(
        "permeability", parents=[common], help="compute that of a segmented image"
    )
    permeability.add_arguments(command)
    command.set_defaults(command=permeability.permeability)

    command = commands.add_parser("inspect", parents=[common], help="say what a file is read as")
    inspect.add_arguments(command)
    command.set_defaults(command=inspect.inspect)
    return parser


def _parse(argv: Sequence[str] | None, comm: Comm) -> argparse.Namespace:
    """The arguments. Only rank 0 prints argparse's help and errors."""
    argv = values.with_signs_attached(sys.argv[1:] if argv is None else argv)
    if comm.rank == 0:
        return _parser().parse_args(argv)
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        return _parser().parse_args(argv)


class _Messages(logging.Handler):
    """Sends progress to standard error, and warnings to the report."""

    def __init__(self, report: Report) -> None:
        super().__init__()
        self._report = report

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self._report.warn(record.getMessage())
        else:
            print(record.getMessage(), file=sys.stderr, flush=True)


@contextmanager
def _messages(report: Report, progress: bool) -> Iterator[None]:
    """Show rank 0's progress and warnings in the block."""
    handler = _Messages(report)
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO if progress and report.comm.rank == 0 else logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: report.warn(str(message))
            warnings.simplefilter("always", InputWarning)
            warnings.simplefilter("default", ElementWarning)
            warnings.simplefilter("ignore", MultiscaleWarning)  # The report has its own.
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _prepare_streams() -> None:
    """Write whole lines, and escape what a terminal lacks, such as ℓ or ².

    Under ``PYTHONUNBUFFERED`` a line and its end are written apart. The launcher of Open MPI 5.0
    holds the unfinished line back and puts it before the rank's next output on either stream, so
    a message could land in the JSON.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace", line_buffering=True, write_through=False)


def _stop(comm: Comm, cause: str, status: int) -> int:
    """Say why a command stops, and end all ranks, since the cause may have struck only this one."""
    print(f"lodstokes: {cause}. Files from before are whole.", file=sys.stderr, flush=True)
    if comm.size > 1:
        abort(comm, status)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command: 0 on success, 2 for bad input, 1 for a failed solve, 130 after Ctrl-C."""
    comm = MPI.COMM_WORLD
    _prepare_streams()
    arguments = _parse(argv, comm)
    files_read.clear()
    report = Report(comm, arguments.json)
    try:
        with _messages(report, not arguments.quiet):
            arguments.command(arguments, report)
    except (InputError, SolverError) as error:
        if comm.rank == 0:
            print(f"lodstokes: error: {error}", file=sys.stderr)
        return _REFUSED if isinstance(error, InputError) else _FAILED
    except KeyboardInterrupt:
        return _stop(comm, "interrupted", _INTERRUPTED)
    except MemoryError:
        return _stop(comm, "out of memory; use a smaller mesh or image", _FAILED)
    if arguments.json and comm.rank == 0:
        print(report.json(), end="")
    return 0
