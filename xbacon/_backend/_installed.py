"""Finding the array libraries that are installed, for `python -m xbacon`."""

import importlib
import sys
from collections.abc import Callable, Iterator

from xbacon._kernels import Array, Host


def installed_backends() -> Iterator[tuple[str, Callable[[Host], Array] | str]]:
    """Each other library that is installed: its name, and a way to move data to it or why not."""
    for name in ("cupy", "torch", "jax", "array_api_strict", "dpnp", "mlx.core"):
        try:
            library = importlib.import_module(name)
        except ModuleNotFoundError as error:
            if error.name != name.partition(".")[0]:
                yield name, f"does not import: {error}"
        except (ImportError, OSError) as error:
            yield name, f"does not import: {error}"
        else:
            if name == "cupy" and not library.is_available():
                yield name, "installed, but there is no GPU"
            elif name == "dpnp" and not sys.modules["dpctl"].get_devices():
                yield name, "installed, but it finds no device"
            elif name == "torch" and library.cuda.is_available():
                yield "torch (GPU)", lambda x: sys.modules["torch"].asarray(x, device="cuda")
            else:
                yield name, (library.numpy if name == "jax" else library).asarray
