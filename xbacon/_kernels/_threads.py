"""Keeping BLAS's own threads out of work that we spread ourselves, and giving them back."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_SWITCH = "KMP_DUPLICATE_LIB_OK"


@cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """Those whose limit is the process's, and those whose limit is each thread's own."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_shared.forget)
    was_set = _SWITCH in os.environ
    from threadpoolctl import ThreadpoolController

    if not was_set:  # the import sets it, for the whole process and its children
        os.environ.pop(_SWITCH, None)
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    own = [
        c for c in found if c.internal_api == "mkl" or getattr(c, "threading_layer", "") == "openmp"
    ]
    return [c for c in found if c not in own], own


def _set(library: Any, count: int) -> Any:
    """threadpoolctl lets only the first thread that asks set OpenBLAS, for as long as it lives.

    A fit may end on another thread than it began on, and must not take that right from the user.
    """
    return getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


class _SharedLimit:
    """Held while any thread wants it. The last one out lifts it."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), set[object]()
        self._before: list[tuple[Any, int]] = []

    def hold(self, token: object, libraries: list[Any]) -> None:
        with self._lock:
            if not self._holders:
                self._before = [
                    (c, count) for c in libraries if (count := c.get_num_threads()) != 1
                ]
                for library, _ in self._before:
                    _set(library, 1)
            self._holders.add(token)

    def release(self, token: object) -> None:
        with self._lock:
            self._holders.discard(token)
            if not self._holders:
                self._lift()

    def forget(self) -> None:
        """In a forked child, the threads that held it are gone."""
        self._lock, self._holders = threading.Lock(), set()
        self._lift()

    def _lift(self) -> None:
        for library, count in self._before:
            if library.get_num_threads() == 1:  # or else the user has set another meanwhile
                _set(library, count)
        self._before = []


_shared = _SharedLimit()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Each thread that takes part in the work enters it."""
    (shared, own), token, before = _libraries(), object(), []
    try:
        _shared.hold(token, shared)
        for library in own:
            count, earlier = library.get_num_threads(), _set(library, 1)
            # MKL answers with the thread's earlier limit, which is 0 if it followed the process's.
            before.append((library, earlier if library.internal_api == "mkl" else count))
        yield
    finally:
        for library, count in before:
            _set(library, count)
        _shared.release(token)
