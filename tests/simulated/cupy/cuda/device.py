import threading

from cupy._ledger import ledger


class _Current(threading.local):
    def __init__(self):
        self.stack = [0]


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
        return self.free_memory, 16 << 30

    def synchronize(self):
        ledger.note("cuda.Device.synchronize", 1)
        ledger.synchronisations += 1
