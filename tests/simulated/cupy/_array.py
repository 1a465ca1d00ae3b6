"""The simulated array. An index array that would wrap on a GPU raises here, as in NumPy."""

import operator

import numpy as np

from cupy._ledger import ledger
from cupy.cuda.device import Device, get_current_stream

TALL = 4096
_IN_PLACE = {"iadd", "isub", "imul", "itruediv", "iand", "ior", "ixor"}


def _unwrap(value, seen):
    if isinstance(value, ndarray):
        seen.append(value)
        return value._data
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, list | tuple):
        return type(value)(_unwrap(item, seen) for item in value)
    return value


def _flushed(value, tf32=False):
    """Subnormal float32 values are 0. With `tf32`, only 10 bits of the fraction are kept."""
    if not (isinstance(value, np.ndarray) and value.dtype == np.float32):
        return value
    if tf32:
        value = ((value.view(np.uint32) + np.uint32(0x1000)) & np.uint32(0xFFFFE000)).view(
            np.float32
        )
    tiny = (abs(value) < np.finfo(np.float32).tiny) & (value != 0)
    return np.where(tiny, np.float32(0), value) if tiny.any() else value


def check_operands(arrays):
    if any(array._device != Device().id for array in arrays):
        raise ValueError("The device where the array resides is different from the current device")
    if any(array._uploaded_on not in (None, get_current_stream().ptr) for array in arrays):
        raise RuntimeError("An array is read on another stream than it is being uploaded on")


_REDUCTIONS = "sum", "count_nonzero", "max", "min", "any", "all", "argmax", "argmin", "mean", "prod"


def _refuse_what_is_slow(name, args, keywords):
    short, axis = name.removeprefix("ndarray."), keywords.get("axis")
    if short in _REDUCTIONS and axis is not None and args[0].ndim == 2:
        # A long axis is reduced by a few thread blocks, and short rows are summed slowly.
        along, across = args[0].shape[axis], args[0].shape[axis - 1]
        if along > TALL >= across or (short in _REDUCTIONS[:2] and len(args[0]) > TALL):
            raise RuntimeError(f"CuPy's {name} along an axis of a tall array is slow")
    if name == "linalg.solve" and args[0].ndim > 2 and args[0].shape[-1] > 256:
        raise RuntimeError("CuPy solves such a stack in a Python loop")


def _launch(name, function, args, keywords, waits=False, writes=True):
    seen, current = [], Device().id
    args, keywords = _unwrap(args, seen), {k: _unwrap(v, seen) for k, v in keywords.items()}
    check_operands(seen)
    _refuse_what_is_slow(name, args, keywords)
    with np.errstate(all="ignore"):
        target = int(name == "setitem" or name in _IN_PLACE)
        tf32 = ledger.tf32 and name.endswith(("matmul", "tensordot", "einsum"))
        result = function(*args[:target], *(_flushed(a, tf32) for a in args[target:]), **keywords)
    results = [_flushed(np.asarray(r)) for r in (result if isinstance(result, tuple) else [result])]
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
    uploaded = ndarray(data, Device().id)
    uploaded._uploaded_on = get_current_stream().ptr
    return uploaded


def _index_arrays(key):
    keys = key if isinstance(key, tuple) else (key,)
    return [k for k in keys if isinstance(k, ndarray | np.ndarray | list)]


class ndarray:
    __module__ = "cupy"
    __array_ufunc__ = __hash__ = _uploaded_on = None

    def __init__(self, data, device):
        self._data, self._device = data, device

    shape, ndim, size, dtype, nbytes, strides = (
        property(operator.attrgetter(f"_data.{name}"))
        for name in ("shape", "ndim", "size", "dtype", "nbytes", "strides")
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
