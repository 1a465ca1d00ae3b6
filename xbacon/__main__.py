"""`python -m xbacon`: fit the bushfire data, and check each installed backend against NumPy."""

import sys
from collections.abc import Callable

import xbacon
from xbacon._backend import Array, Host, host, installed_backends, to_host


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
    print("\nOther backends, against NumPy")
    failed = found = False
    for name, place in installed_backends():
        found, verdict = True, place
        if callable(place):
            try:
                problem = disagreement(place)
            except Exception as error:  # one broken installation must not hide the others
                problem = f"{type(error).__name__}: {error}"
            verdict = f"FAILED: {problem}" if problem else "agrees"
            failed |= bool(problem)
        print(f"  {name:<18}{verdict}")
    if not found:
        print("  none is installed")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
