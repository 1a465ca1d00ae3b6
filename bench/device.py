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
    columns = "arrays of the batch's size read or written", "kernels", "synchronisations"
    heading("Scoring 20,000 rows on the simulated device", "model", *columns)
    cases = {f"`bacon`, {p} columns": (p, xbacon.bacon) for p in (10, 32, 100, 300)}
    cases['`missing="em"`, 10 columns'] = 10, lambda x: xbacon.bacon(x, missing="em")
    cases["`screen`, 10 columns"] = 10, xbacon.screen
    for name, (p, method) in cases.items():
        x = contaminated(20_000, p)[0]
        model, batch, ledger = method(x).model, cupy.asarray(x), cupy.ledger
        model.score(batch)  # moves the model, and checks the kernels
        ledger.reset()
        model.score(batch)
        arrays = np.round(ledger.traffic / batch.nbytes, 2)
        row(name, arrays, len(ledger.operations), ledger.synchronisations)


if __name__ == "__main__":
    run(device=timed if has_gpu() else counted)
