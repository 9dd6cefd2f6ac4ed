"""How kernels are compiled, and where the result is kept."""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorize. NaN keeps its meaning: it marks what is missing.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk if there is anywhere to write it.

    The cache notices a change only in a kernel's own file. After editing a subroutine or a constant that kernels
    of other files use, as in sliding.py, delete the `*.nb[ic]` files.
    """
    with suppress(RuntimeError):  # neither the package's folder nor the user's cache can be written
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    usual = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = _private_folder()
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual


def subroutine(function: Function) -> Function:
    """For what only kernels call. It is compiled into each, so a kernel rounds alike whether it is new or cached."""
    return cast(Function, register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function))


@cache
def _private_folder() -> str:
    """A folder for temporary files that no other user can write to, as the cache holds code. Empty if there is none."""
    with suppress(OSError, AttributeError):  # Windows has no user ids
        folder = Path(tempfile.gettempdir(), f"stream-nnpc-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o022:
            return str(folder)
    return ""
