from types import SimpleNamespace

from cupy.cuda.device import Device

__all__ = ["Device", "runtime"]

runtime = SimpleNamespace(getDeviceCount=lambda: 2)
