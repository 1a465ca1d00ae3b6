"""The simulated array. An index array that would wrap on a GPU raises here, as in NumPy."""

import operator

import numpy as np

from cupy._ledger import ledger
from cupy.cuda.device import Device


def _unwrap(value, seen):
    if isinstance(value, ndarray):
        seen.append(value)
        return value._data
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, list | tuple):
        return type(value)(_unwrap(item, seen) for item in value)
    return value


def _launch(name, function, args, keywords, waits=False, writes=True):
    seen, current = [], Device().id
    args, keywords = _unwrap(args, seen), {k: _unwrap(v, seen) for k, v in keywords.items()}
    if any(array._device != current for array in seen):
        raise ValueError("The device where the array resides is different from the current device")
    with np.errstate(all="ignore"):
        result = function(*args, **keywords)
    results = [np.asarray(r) for r in (result if isinstance(result, tuple) else [result])]
    read = {id(array): array.nbytes for array in seen}
    ledger.operations.append((name, seen[0].shape if seen else ()))
    ledger.traffic += sum(read.values()) + writes * sum(r.nbytes for r in results)
    ledger.synchronisations += waits
    arrays = tuple(ndarray(r, current) for r in results)
    return arrays if isinstance(result, tuple) else arrays[0]


def kernel(name, function, **traits):
    """A function that runs on the current device."""

    def call(*args, **keywords):
        ledger.note(name, len(args), keywords)
        return _launch(name, function, args, keywords, **traits)

    return call


def view(name, function):
    """A function that only rearranges, on any device, unless it has to copy."""

    def call(array, *args, **keywords):
        ledger.note(name, len(args) + 1, keywords)
        data = np.asarray(function(array._data, *args, **keywords))
        if data.size and not np.may_share_memory(data, array._data):
            return _launch(name, function, (array, *args), keywords)
        return ndarray(data, array._device)

    return call


def asarray(a, dtype=None):
    ledger.note("asarray", 1, ["dtype"])
    if isinstance(a, ndarray):
        same = a._device == Device().id and dtype in (None, a.dtype)
        return a if same else ndarray(np.array(a._data, dtype), Device().id)
    data = np.array(a, dtype)
    if data.dtype.kind not in "biufc" or data.dtype == np.longdouble:
        raise ValueError(f"Unsupported dtype {data.dtype}")
    ledger.to_device += data.nbytes
    return ndarray(data, Device().id)


def _index_arrays(key):
    keys = key if isinstance(key, tuple) else (key,)
    return [k for k in keys if isinstance(k, ndarray | np.ndarray | list)]


class ndarray:
    __module__ = "cupy"
    __array_ufunc__ = __hash__ = None

    def __init__(self, data, device):
        self._data, self._device = data, device

    shape, ndim, size, dtype, nbytes = (
        property(operator.attrgetter(f"_data.{name}"))
        for name in ("shape", "ndim", "size", "dtype", "nbytes")
    )
    device = property(lambda self: Device(self._device))
    T = property(lambda self: ndarray(self._data.T, self._device))
    ravel = view("ndarray.ravel", np.ravel)
    reshape = view("ndarray.reshape", np.ndarray.reshape)
    copy = kernel("ndarray.copy", np.copy)
    sum = kernel("ndarray.sum", np.sum)

    def astype(self, dtype, copy=True):
        ledger.note("ndarray.astype", 1, ["dtype", "copy"])
        if not copy and dtype == self.dtype:
            return self
        return _launch("astype", np.ndarray.astype, (self, dtype), {})

    def get(self):
        ledger.note("ndarray.get", 1)
        ledger.synchronisations += 1
        ledger.to_host += self.nbytes
        return self._data.copy()

    def item(self):
        return self.get().item()

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())

    def __len__(self):
        return len(self._data)

    def __repr__(self):
        return repr(self.get())

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use .get().")

    def __reduce__(self):
        return asarray, (self.get(),)

    def __getitem__(self, key):
        if arrays := _index_arrays(key):
            masked = any(getattr(k, "dtype", None) == np.bool_ for k in arrays)
            return _launch("getitem", operator.getitem, (self, key), {}, waits=masked)
        key = key if isinstance(key, tuple) else (key,)
        return ndarray(self._data[key if ... in key else (*key, ...)], self._device)

    def __setitem__(self, key, value):
        def store(target, key, value):
            target[key] = value
            return target

        if _index_arrays(key):
            _launch("setitem", store, (self, key, value), {}, waits=isinstance(value, ndarray))
        else:
            target = self[key]
            _launch("setitem", store, (target, ..., value), {}, writes=False)


def _operator(name, function):
    setattr(ndarray, f"__{name}__", lambda *args: _launch(name, function, args, {}))


for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"):
    _operator(_name, getattr(operator, _name))
for _name in "add sub mul truediv floordiv mod pow matmul and or xor".split():  # noqa: SIM905
    _function = getattr(operator, f"__{_name}__")
    _operator(_name, _function)
    _operator(f"r{_name}", lambda a, b, function=_function: function(b, a))
    _operator(f"i{_name}", getattr(operator, f"__i{_name}__"))
