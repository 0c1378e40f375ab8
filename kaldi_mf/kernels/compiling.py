"""How kernels are compiled: without the GIL, cached if possible, and with a word to the user."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

logger = logging.getLogger(__name__)
F = TypeVar("F", bound=Callable[..., Any])

# Infinities and NaN keep their meaning, which full fast-math would not allow.
SETTINGS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp", "nsz"}}


def kernel(function: F) -> F:
    """A function that Python calls."""
    try:
        return cast(F, numba.njit(nogil=True, cache=True, **SETTINGS)(function))
    except RuntimeError:  # neither the install nor the home folder is writable
        return cast(F, numba.njit(nogil=True, **SETTINGS)(function))


def inner(function: F) -> F:
    """A part of a kernel. It allocates nothing, so its arrays need no reference counting."""
    settings = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **SETTINGS}
    return cast(F, numba.njit(forceinline=True, _nrt=False, **settings)(function))


class _Notice(event.Listener):
    given = False

    def on_start(self, happening: Any) -> None:
        if not self.given and happening.data["dispatcher"].__module__.startswith("kaldi_mf"):
            self.given = True
            logger.info("Compiling kernels for this processor; later runs take them from a cache")

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Notice())
