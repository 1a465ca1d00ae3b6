from types import SimpleNamespace

from cupy.cuda.device import Device, Stream, get_current_stream

__all__ = ["Device", "Stream", "get_current_stream", "runtime"]

runtime = SimpleNamespace(
    getDeviceCount=lambda: 2,
    getDeviceProperties=lambda _: {"name": b"simulated", "major": 0, "minor": 0},
    driverGetVersion=lambda: 0,
    runtimeGetVersion=lambda: 0,
)
