"""Building one layer of a Dask graph, and running it so that an interrupt leaves nothing behind."""

import uuid
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

import dask
import dask.threaded
from dask.array import core as da
from dask.array.utils import meta_from_array
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph

from xbacon._backend import Array
from xbacon._config import thread_count

Watch: TypeAlias = Callable[[int, int], None] | None

_POLL_SECONDS = 0.2


class _Opaque:
    """A function whose arguments Dask neither searches for keys nor hashes."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)


def keys_of(array: Array) -> list[Any]:
    """The key of each chunk."""
    return list(flatten(array.__dask_keys__()))


def as_graph(array: Array) -> Array:
    """An array that is a plain graph. Under query planning, Dask's arrays are expressions."""
    if isinstance(array, da.Array):
        return array
    lowered = array.expr.lower_completely()
    return da.Array(
        dict(lowered.__dask_graph__()), lowered._name, lowered.chunks, meta=meta_from_array(array)
    )


def as_planned(array: Array) -> Array:
    """An array of the kind that the user's own are."""
    if not dask.config.get("array.query-planning", None) or not isinstance(array, da.Array):
        return array
    from dask.array._array_expr._collection import from_graph

    return from_graph(
        dict(array.dask), meta_from_array(array), array.chunks, keys_of(array), array.name
    )


def _fresh_name() -> str:
    return f"xbacon-{uuid.uuid4().hex}"


def chunkwise(
    function: Callable[..., Array],
    arguments: Sequence[Sequence[Any]],
    sizes: Sequence[float],
    meta: Array,
    sources: Sequence[Array],
) -> Array:
    """The array whose chunk i is the function of item i of each argument: a key, or a value."""
    name, job, across = _fresh_name(), _Opaque(function), (0,) * (meta.ndim - 1)
    layer = {(name, i, *across): (job, *a) for i, a in enumerate(zip(*arguments, strict=True))}
    chunks = (tuple(sizes), *((width,) for width in meta.shape[1:]))
    return da.Array(HighLevelGraph.from_collections(name, layer, sources), name, chunks, meta=meta)


class Scheduler:
    """Whichever scheduler Dask would use for an array."""

    def __init__(self, array: Array) -> None:
        self._get = get_scheduler(collections=[array])
        owner = getattr(self._get, "__self__", None)
        self._client: Any = owner if hasattr(owner, "futures_of") else None
        self._futures: weakref.WeakSet[Any] = weakref.WeakSet()

    def persist(self, array: Array, watch: Watch) -> Array:
        """The array, computed and kept. On a cluster its chunks stay with the workers."""
        keys = keys_of(array)
        chunks = self._run(array.dask, keys, watch)
        if watch:  # otherwise the next pass is planned while this one runs
            self._wait(chunks, watch)
        layer = dict(zip(keys, chunks, strict=True))
        return da.Array(layer, array.name, array.chunks, meta=meta_from_array(array))

    def reduce(
        self,
        function: Callable[..., Any],
        calls: Sequence[Sequence[Any]],
        combine: Callable[..., list[Any]],
        sources: Sequence[Array],
        watch: Watch,
    ) -> list[Any]:
        """combine(*results of the calls). Nothing else reaches the client."""
        name, job = _fresh_name(), _Opaque(function)
        layer: dict[Any, Any] = {(name, i): (job, *call) for i, call in enumerate(calls)}
        layer[f"combined-{name}"] = (_Opaque(combine), *layer)
        last = self._run(HighLevelGraph.from_collections(name, layer, sources), list(layer), watch)
        self._wait(last, watch)
        combined: list[Any] = last[-1] if self._client is None else last[-1].result()
        return combined

    def close(self, finish: bool) -> None:
        """Wait for a cluster to finish, or else drop all that was asked of it."""
        try:
            if finish:
                self._wait(list(self._futures), None)
                self._futures.clear()
        finally:
            if futures := list(self._futures):  # a traceback would keep them alive
                with suppress(OSError, RuntimeError):  # a closed client has dropped them already
                    self._client.cancel(futures)

    def _run(self, graph: Any, keys: list[Any], watch: Watch) -> Sequence[Any]:
        """The values of the keys; or on a cluster their futures."""
        graph = graph.cull(set(keys))
        if self._client is None:
            with self._local_options(set(keys), watch) as options:
                values: Sequence[Any] = self._get(graph, keys, **options)
                return values

        futures: list[Any] = self._client.get(graph, keys, sync=False)
        self._futures.update(futures)
        return futures

    def _wait(self, futures: Sequence[Any], watch: Watch) -> None:
        if self._client is None:
            return
        from distributed import wait

        while not all(future.done() for future in futures):
            with suppress(TimeoutError), self._client.as_current():  # it may not be the default
                wait(futures, _POLL_SECONDS)
            if watch:
                watch(sum(future.done() for future in futures), len(futures))
        for future in futures:
            if future.status == "error":
                future.result()

    @contextmanager
    def _local_options(self, keys: set[Any], watch: Watch) -> Iterator[dict[str, Any]]:
        options: dict[str, Any] = {}
        if watch:
            total = len(keys)

            def finished(key: Any, *_: Any) -> None:
                keys.discard(key)
                watch(total - len(keys), total)

            options["callbacks"] = [*Callback.active, (None, None, None, finished, None)]
        if self._get is not dask.threaded.get or dask.config.get("pool", None):
            yield options
            return
        # Dask's shared pool would go on with its tasks after an interrupt.
        pool = ThreadPoolExecutor(dask.config.get("num_workers", None) or thread_count(), "xbacon")
        try:
            yield options | {"pool": pool}
        finally:
            pool.shutdown(cancel_futures=True)
