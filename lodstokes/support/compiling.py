"""Compiling into DOLFINx's cache, with recovery from a killed run and advice after a failure.

FFCx marks a form as being compiled by creating its C file, and whoever finds that file waits for
the result. After Ctrl-C or a kill the file stays, and all later runs would wait in vain. So each of
our compilations holds a shared lock on a file in the cache, which the system drops when its process
ends. Whoever gets the lock alone knows that such a file is stale.
"""

import fcntl
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import cffi

import dolfinx.jit

from .exceptions import SolverError

# Seconds that FFCx waits for the compilation of another process.
_TIMEOUT_WITH_LOCK = 1
_TIMEOUT_WITHOUT_LOCK = 60
_LOCK = "lodstokes.lock"


def cache_folder() -> Path:
    """Where compiled forms and kernels are kept."""
    return Path(dolfinx.jit.get_options()["cache_dir"]).absolute()


@contextmanager
def explaining_failure(what: str) -> Iterator[None]:
    """Turn a missing compiler or an unwritable cache into advice."""
    handlers = logging.root.handlers.copy()
    try:
        yield
    except (OSError, cffi.VerificationError) as error:
        logging.root.handlers = handlers  # FFCx swaps them, and restores them only on success.
        raise SolverError(
            f"{what} could not be compiled into {cache_folder()} ({error}). Install a C compiler "
            "and Python's headers, or set XDG_CACHE_HOME to a writable folder."
        ) from None
    except KeyboardInterrupt:
        logging.root.handlers = handlers
        raise


@contextmanager
def _locked(mode: int) -> Iterator[dict[str, Any]]:
    """Hold a lock on the cache, if its file system has locks. Gives the options for FFCx."""
    with ExitStack() as stack:
        timeout = _TIMEOUT_WITHOUT_LOCK
        with suppress(OSError):
            cache_folder().mkdir(parents=True, exist_ok=True)
            # Across nodes, NFS locks only files, and only those that are open in a fitting mode.
            fcntl.flock(stack.enter_context((cache_folder() / _LOCK).open("a+b")), mode)
            timeout = _TIMEOUT_WITH_LOCK
        yield {"timeout": timeout}


def compiled[T](compiler: Callable[[dict[str, Any]], T]) -> T:
    """Run FFCx on this rank alone. ``compiler`` takes the ``jit_options``."""
    with explaining_failure("The forms"):
        with suppress(TimeoutError), _locked(fcntl.LOCK_SH) as options:
            return compiler(options)
        # Another process is compiling, or was killed. The exclusive lock waits for a live one.
        with _locked(fcntl.LOCK_EX) as options:
            try:
                return compiler(options)
            except TimeoutError as error:
                _remove_stale_sources(error)
            return compiler(options)


def _remove_stale_sources(timeout: TimeoutError) -> None:
    """Delete the C files that FFCx waited for in vain. Only its message names them."""
    for name in re.findall(r"libffcx_\w+\.c\b", str(timeout)):
        (cache_folder() / name).unlink(missing_ok=True)
