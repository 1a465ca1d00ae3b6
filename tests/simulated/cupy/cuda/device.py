import itertools
import threading

from cupy._ledger import ledger


class Stream:
    """An upload is ordered only with the work of its own stream."""

    _handles = itertools.count(100)

    def __init__(self, null=False, non_blocking=False):
        ledger.note("cuda.Stream", 0, ["non_blocking"])
        self.ptr = 0 if null else next(self._handles)

    def __enter__(self):
        _current.streams.append(self)
        return self

    def __exit__(self, *_):
        _current.streams.pop()


def get_current_stream(device_id=-1):
    ledger.note("cuda.get_current_stream", 1)
    return _current.streams[-1]


class _Current(threading.local):
    def __init__(self):
        self.stack, self.streams = [0], [Stream(null=True)]


_current = _Current()


class Device:
    free_memory = 16 << 30

    def __init__(self, device=None):
        self.id = _current.stack[-1] if device is None else int(device)

    def __int__(self):
        return self.id

    def __eq__(self, other):
        return isinstance(other, Device) and self.id == other.id

    __hash__ = None

    def __enter__(self):
        _current.stack.append(self.id)
        return self

    def __exit__(self, *_):
        _current.stack.pop()

    def __repr__(self):
        return f"<CUDA Device {self.id}>"

    @property
    def mem_info(self):
        ledger.note("cuda.Device.mem_info", None)
        ledger.memory_queries += 1
        return self.free_memory, 16 << 30

    def synchronize(self):
        ledger.note("cuda.Device.synchronize", 1)
        ledger.synchronisations += 1
