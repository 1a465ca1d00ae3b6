"""Passes over an array in this process: in memory, in a mapped file, or on a GPU."""

import itertools
import weakref
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from contextvars import copy_context
from typing import TYPE_CHECKING, Any, Self

from xbacon._backend import (
    Array,
    Backend,
    Host,
    blas_for,
    gathered,
    is_mapped,
    wakes_blas,
)
from xbacon._config import thread_count
from xbacon._rows._base import Column, Kernel, Out, Rows
from xbacon._rows._part import Layout, Part

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

_FEW_BLOCKS = 2  # too little work to be worth a second thread
_FLAG = 1 / 8  # the values that a bool is worth
_NARROW = 32  # columns, up to which a compiled kernel takes little longer than reading the rows
_BRIEF = 1 << 15  # values, on which holding back BLAS's threads is a good part of a fit's time
_PARTS = 16  # a table is cut at least this fine, so that threads finish together
_BLOCKS_PER_PART = 8  # and at most this coarse, which bounds a kernel's memory


class LocalRows(Rows):
    """The cut into parts depends on the table alone, so the thread count changes no bit."""

    def __init__(self, be: Backend, layout: Layout, x: Array, first: int = 0) -> None:
        super().__init__(be, layout, x)
        self._first = first  # the number of the first row, if x is a chunk of a larger table
        self.gather_limit = max(self.n_rows // 8, 1 << 14)
        self._pool: ThreadPoolExecutor | None = None
        self._helpers = 0
        self._part_rows = self._cut(x.shape[1] or 1)
        self._derive()

    def _cut(self, width: float) -> int:
        """The rows in a part, if a pass reads `width` values for each."""
        rows = self.layout.block_rows(max(round(width), 1))
        if not self.be.threaded:
            return rows
        if width <= _FLAG:
            rows *= 8
        blocks = -(-self.n_rows // rows)
        if blocks <= _FEW_BLOCKS:
            return rows * _FEW_BLOCKS
        parts = max(-(-blocks // _BLOCKS_PER_PART), min(blocks, _PARTS))
        rows = -(-self.n_rows // (parts + parts % 2))  # equal parts, and an even number
        return rows + -rows % 128

    def _derive(self) -> None:
        super()._derive()
        layout = self.layout
        plain = layout.keep is None and self.y is None and self.x.dtype == layout.dtype(self.be.xp)
        self.in_one_piece = plain and 0 < self.n_rows <= self._part_rows
        self._only_part: Part | None = None

    def over(self, column: Column, **changes: Any) -> Self:
        if self.n_rows > self._part_rows:
            changes["_part_rows"] = self._cut(_FLAG if column.dtype == self.be.xp.bool else 1)
        return super().over(column, **changes)

    def reading(self, count: float) -> Self:
        if self.n_rows <= self._part_rows or not self.be.threaded:
            return self
        share = min(2 * count / self.n_rows, 1)  # a row that is picked out takes twice as long
        return self.but(_part_rows=self._cut(self.p * share))

    def for_kernels(self) -> Self:
        if self.n_rows <= self._part_rows or self.p > _NARROW or not self.be.fuses(self.p):
            return self
        return self.but(_part_rows=self._cut(self.p / 3))

    def __enter__(self) -> Self:
        if self.n_rows <= self._part_rows and not self._wakes_blas():
            self._context = self.be.active()
            self._context.__enter__()
            return self
        with ExitStack() as stack:
            stack.enter_context(self.be.active())
            stack.enter_context(blas_for(self.be, self.n_rows, self.p))
            if self.be.threaded and self.n_rows > self._part_rows:
                self._helpers = min(thread_count(), -(-self.n_rows // self._part_rows)) - 1
            if self._helpers:
                from concurrent.futures import ThreadPoolExecutor

                self._pool = stack.enter_context(ThreadPoolExecutor(self._helpers, "xbacon"))
            self._context = stack.pop_all()
        return self

    def _wakes_blas(self) -> bool:
        brief = self.p <= _NARROW and self.n_rows * self.p <= _BRIEF
        if brief and self.all_fused and self.in_one_piece and self.be.fuses(self.p):
            return False
        return wakes_blas(self.be, self.n_rows, self.p)

    def __exit__(self, *exception: Any) -> None:
        self._pool, self._helpers = None, 0
        self._context.__exit__(None, None, None)

    def align(self, values: Array) -> Column:
        with self.be.active():
            return self.be.adopt(gathered(values))

    def map(
        self, kernel: Kernel, *columns: Column, out: Out, width: int = 0, **constants: Any
    ) -> Column:
        xp = self.be.xp
        if self.n_rows and (self.be.static or self.n_rows <= self._part_rows):
            pieces = self.each(kernel, *columns, **constants)
            return pieces[0] if len(pieces) == 1 else xp.concat(pieces)
        dtype = xp.bool if out is Out.FLAG else self.layout.dtype(xp)
        shape = (self.n_rows, width) if width else (self.n_rows,)
        bulky = width == self.p or self.spills
        result = self.be.allocate(shape, dtype, in_file=bulky and is_mapped(self.x))

        def store(part: Part, *shares: Array) -> None:
            start = part.start - self._first
            result[start : start + part.size, ...] = kernel(part, *shares, **constants)

        if self.n_rows:
            self.each(store, *columns)
        return result

    def elementwise(self, function: Kernel, *columns: Column, out: Out, **constants: Any) -> Column:
        return function(self.be.xp, *columns, **constants)

    def apply(self, function: Kernel, *, out: Out = Out.VALUE, width: int = 0) -> Column:
        if self.in_one_piece and self.n_rows <= self.layout.block_rows(self.p or 1):
            return function(self.be, self.x)
        return super().apply(function, out=out, width=width)

    def measure(self, function: Kernel) -> Column:
        if self.in_one_piece and self.be.fuses(self.p):
            return function(self.be, self.x)
        return super().measure(function)

    def counts(self, function: Kernel, *columns: Column, **constants: Any) -> list[Host]:
        if self.n_rows <= self._part_rows:
            return self.be.fetch(function(self.be, *columns, **constants))
        return super().counts(function, *columns, **constants)

    def sum(self, kernel: Kernel, *columns: Column, **constants: Any) -> list[Host]:
        if part := self.only_part():
            return self.be.fetch(kernel(part, *columns, **constants))
        return super().sum(kernel, *columns, **constants)

    def sample(self, size: int) -> tuple[Array, Array | None]:
        if self.usable is None and self.weights is None and self.in_one_piece:
            return self.x if size >= self.n else self.x[:: self.n // size | 1, :], None
        return Rows.sample(self.reading(size) if self.usable is None else self, size)

    def copied(self, mask: Column) -> Array:
        if self.in_one_piece:
            return self.be.take(self.x, self.be.positions(mask))
        if self.layout.keep is not None or not self.be.threaded:
            return super().copied(mask)
        return Rows.copied(self.but(_part_rows=self.n_rows), mask)  # pieces would double the memory

    def each(self, kernel: Kernel, *columns: Column, **constants: Any) -> list[Any]:
        if whole := self.only_part():
            return [kernel(whole, *columns, **constants)]
        arrays = (self.x, self.y, self.weights, self.usable)

        def run(start: int) -> Any:
            rows = slice(start, min(start + self._part_rows, self.n_rows))
            x, y, w, usable, *rest = (a if a is None else a[rows, ...] for a in arrays + columns)
            part = Part(self.be, self.layout, self._first + start, x, y, w, usable)
            return kernel(part, *rest, **constants)

        return self._spread(run, range(0, self.n_rows, self._part_rows))

    def only_part(self) -> Part | None:
        if self._only_part is None and self.n_rows <= self._part_rows:
            self._only_part = Part(
                self.be, self.layout, self._first, self.x, self.y, self.weights, self.usable
            )
        return self._only_part

    def spread(self, run: Callable[[Any], Any], jobs: Sequence[Any]) -> list[Any]:
        return self.but(watch=None)._spread(run, jobs)

    def _spread(self, run: Callable[[Any], Any], starts: Sequence[Any]) -> list[Any]:
        """Run the parts on this thread and its helpers. An error or interrupt stops them all."""
        from concurrent.futures import wait

        results: list[Any] = [None] * len(starts)
        tickets, stopped = itertools.count(), False

        def work(watch: Callable[[int, int], None] | None = None) -> None:
            nonlocal stopped
            try:
                with self.be.streaming():
                    while not stopped and (i := next(tickets)) < len(starts):
                        results[i] = run(starts[i])
                        if watch:
                            watch(i + 1, len(starts))
            finally:
                stopped = True

        # A helper that wakes too late keeps its task, which must not keep the arrays alive.
        pool, task = self._pool, weakref.proxy(work)
        helpers = (
            [pool.submit(copy_context().run, task) for _ in range(self._helpers)] if pool else []
        )
        try:
            work(self.watch)
        finally:
            wait(helpers := [helper for helper in helpers if not helper.cancel()])
        for helper in helpers:
            helper.result()
        return results
