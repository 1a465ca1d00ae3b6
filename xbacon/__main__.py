"""`python -m xbacon`: fit the bushfire data, and check each installed backend against NumPy."""

import platform
import sys
from collections.abc import Callable
from functools import partial

import xbacon
from xbacon._backend import Array, Host, describe_kernels, host, installed_backends, to_host
from xbacon._device_checks import DeviceChecks


def disagreement(place: Callable[[Host], Array]) -> str | None:
    """How a backend's fits and scores differ from NumPy's, if they do."""
    rng = host.random.default_rng(0)
    large = rng.standard_normal((20_000, 4))
    large[:1000] += 8
    for x in (xbacon.datasets.bushfire(), large):
        expected, fit = xbacon.bacon(x), xbacon.bacon(place(x))
        for what, flags in (("fit", fit.outliers), ("model", expected.model.flag(place(x)))):
            if wrong := int((to_host(flags) != expected.outliers).sum()):
                return f"the {what} differs in {wrong} of {len(x)} flags"
        if not host.allclose(to_host(fit.distances), expected.distances, rtol=1e-3, atol=1e-3):
            return "the distances differ"
    return None


def main() -> int:
    """Print the report. The status is 1 if a backend that loads gives another answer."""
    print(f"xbacon {xbacon.__version__}, on the bushfire data\n")
    print(xbacon.bacon(xbacon.datasets.bushfire()).summary())
    print(
        f"\nPython {platform.python_version()} and NumPy {host.__version__} on "
        f"{platform.platform()}"
    )
    print(f"CPU kernels: {describe_kernels()}")
    print("\nOther backends, against NumPy")
    failed, backends = False, list(installed_backends())
    for name, place in backends:
        failed |= show(name, partial(disagreement, place)) if callable(place) else show(name, place)
    if not backends:
        print("  none is installed")
    if callable(dict(backends).get("cupy")):
        device = DeviceChecks()
        print(f"\n{device.describe()}")
        for name, check in device.checks():
            failed |= show(name, check)
        print(f"\nScoring speed, as a share of the copy bandwidth\n{device.speeds()}")
    return int(failed)


def show(name: str, check: Callable[[], str | None] | str) -> bool:
    """Print a check's verdict, or the reason that there is none. True if it failed."""
    try:
        problem = check() if callable(check) else None
    except Exception as error:  # one broken installation must not hide the others
        problem = f"{type(error).__name__}: {error}"
    print(
        f"  {name:<22}{f'FAILED: {problem}' if problem else 'agrees' if callable(check) else check}"
    )
    return bool(problem)


if __name__ == "__main__":
    sys.exit(main())
