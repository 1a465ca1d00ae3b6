"""The CuPy path: timed on a GPU if there is one, and otherwise counted on the simulated device."""

import subprocess
import sys

import numpy as np

import xbacon
from common import ROOT, SHAPES, contaminated, heading, race, row, run, seconds


def has_gpu():
    probe = [sys.executable, "-c", "import cupy; assert cupy.is_available()"]
    return not subprocess.run(probe, capture_output=True).returncode


def timed():
    import cupy

    def finished(function, *args):
        def call():
            result = function(*args)
            cupy.cuda.Device().synchronize()
            return result

        call()  # compiles the kernels
        return call

    name = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.Device().id)["name"].decode()
    heading(name, "rows × columns", "type", "fit, CPU", "fit, GPU", "score, CPU", "score, GPU")
    for n, p in SHAPES:
        for dtype in ("float64", "float32"):
            x = contaminated(n, p)[0].astype(dtype)
            jobs, places = (xbacon.bacon, xbacon.bacon(x).model.score), (x, cupy.asarray(x))
            times, results = race(*(finished(job, data) for job in jobs for data in places))
            assert (results[0].outliers == results[1].outliers.get()).all()
            row(f"{n:,} × {p}", dtype, *map(seconds, times))


def counted():
    sys.path.insert(0, str(ROOT / "tests" / "simulated"))
    import cupy

    print("\nThere is no GPU, so nothing is timed.")
    columns = "full-size arrays read or written", "kernels", "synchronisations"
    heading("Scoring 100,000 × 50 on the simulated device", "data", *columns)
    x = contaminated(100_000, 50)[0]
    for name, data in (("near the origin", x), ("far from it", x + 1e6)):
        model, batch = xbacon.bacon(data).model, cupy.asarray(data)
        model.score(batch)  # moves the model
        cupy.ledger.reset()
        model.score(batch)
        ledger = cupy.ledger
        arrays = np.round(ledger.traffic / batch.nbytes, 1)
        row(name, arrays, len(ledger.operations), ledger.synchronisations)


if __name__ == "__main__":
    run(device=timed if has_gpu() else counted)
