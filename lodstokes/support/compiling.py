"""Compiling into DOLFINx's cache, so that neither an earlier kill nor a failure leaves a riddle.

FFCx marks a form as being compiled by creating its C file, and whoever finds that file waits for
the result. After Ctrl-C or a kill the file stays, and all later runs would wait in vain. So each of
our compilations holds a shared lock on the cache, which the system drops when its process ends.
Whoever gets the lock alone knows that such a file is stale.
"""

import fcntl
import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import cffi

import dolfinx.jit

from .exceptions import SolverError

_BRIEFLY, _PATIENTLY = 1, 60  # Seconds to wait for another process, with locks and without.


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
def _locked(kind: int) -> Iterator[dict[str, Any]]:
    """Hold a lock on the cache, if its file system has locks. Gives the options for FFCx."""
    with ExitStack() as stack:
        timeout = _PATIENTLY
        with suppress(OSError):
            cache_folder().mkdir(parents=True, exist_ok=True)
            folder = os.open(cache_folder(), os.O_RDONLY)
            stack.callback(os.close, folder)
            fcntl.flock(folder, kind)
            timeout = _BRIEFLY
        yield {"timeout": timeout}


def compiled[T](compiler: Callable[[dict[str, Any]], T]) -> T:
    """Run FFCx on this rank alone. ``compiler`` takes the ``jit_options``."""
    with explaining_failure("The forms"):
        with suppress(TimeoutError), _locked(fcntl.LOCK_SH) as options:
            return compiler(options)
        with _locked(fcntl.LOCK_EX) as options:
            try:
                return compiler(options)
            except TimeoutError as error:
                for name in re.findall(r"libffcx_\w+\.c\b", str(error)):
                    (cache_folder() / name).unlink(missing_ok=True)
            return compiler(options)
