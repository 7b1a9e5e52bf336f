"""The arguments of the command line, and how a command ends."""

import argparse
import io
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout

from mpi4py import MPI

from ..io.text import files_read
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
from . import demo, inspect, permeability, run, study, values
from .report import Report

_FAILED = 1
_REFUSED = 2
_INTERRUPTED = 130


_EXAMPLES = """\
examples:
  lodstokes demo
  lodstokes inspect rock.tif
  lodstokes permeability rock.tif --solid 255 --voxel-size 2.5um
  mpiexec -n 2 lodstokes run case.toml

"lodstokes COMMAND --help" describes a command."""


def _parser() -> argparse.ArgumentParser:
    """The parser of all commands. Each command's module adds its own options."""
    parser = argparse.ArgumentParser(
        prog="lodstokes",
        description="Stokes and Brinkman flow through rough media, in 2D and 3D.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"lodstokes {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module, function, summary in (
        (demo, demo.demo, "solve a small example, and draw it"),
        (inspect, inspect.inspect, "show how an image or a mesh file is read"),
        (permeability, permeability.permeability, "compute the permeability of an image"),
        (run, run.run, "solve the flow that a case file describes"),
        (study, study.study, "repeat an experiment from Hauck and Lozinski's paper"),
    ):
        command = commands.add_parser(function.__name__, help=summary)
        module.add_arguments(command)
        command.add_argument(
            "--json", action="store_true", help="print the results as one JSON object"
        )
        command.add_argument("--quiet", action="store_true", help="do not show the progress")
        command.set_defaults(command=function)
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
    print(f"lodstokes: {cause}. No existing file was damaged.", file=sys.stderr, flush=True)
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
