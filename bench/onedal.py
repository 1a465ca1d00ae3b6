"""Intel's BACON, run in an environment of its own, since it needs an older NumPy.

Run as a program, this file is the other end: it answers one request for each line of input.
"""

import json
import subprocess
import sys
import time
import venv
from pathlib import Path

import numpy as np

PACKAGES = ["daal4py==2024.7.0", "numpy<2.1", "scikit-learn<1.6", "pandas", "packaging"]


class OneDAL:
    def __init__(self, folder, threads):
        self._file, home = folder / "onedal.npy", folder / "onedal"
        python, ready = home / "bin" / "python", home / "ready"
        if not ready.exists():
            print(f"Installing daal4py in {home}", file=sys.stderr)
            venv.create(home, with_pip=True, clear=True)
            subprocess.run([python, "-m", "pip", "install", "--quiet", *PACKAGES], check=True)
            ready.touch()
        command = [python, __file__, self._file, str(threads)]
        self._process = subprocess.Popen(command, stdin=-1, stdout=-1, text=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.communicate()
        self._file.unlink(missing_ok=True)

    def load(self, x):
        np.save(self._file, x)
        self._ask(None)

    def fit(self, calls=1, **options):
        """The mean seconds of so many fits, and the outliers. A stack is fitted in a loop."""
        return self._ask(options | {"calls": calls}), np.load(self._file)

    def _ask(self, request):
        print(json.dumps(request), file=self._process.stdin, flush=True)
        if not (answer := self._process.stdout.readline()):
            raise RuntimeError("oneDAL has crashed")
        return float(answer)


def serve(file, threads):
    import daal4py

    daal4py.daalinit(threads)
    for line in sys.stdin:
        if (options := json.loads(line)) is None:
            x, took = np.load(file), 0
        else:
            calls, began = options.pop("calls"), time.perf_counter()
            tables = x if x.ndim == 3 else [x]
            for _ in range(calls):
                weights = [
                    daal4py.bacon_outlier_detection(**options).compute(t).weights for t in tables
                ]
            took = (time.perf_counter() - began) / calls
            np.save(file, np.ravel(weights) == 0)
        print(took, flush=True)


if __name__ == "__main__":
    serve(Path(sys.argv[1]), int(sys.argv[2]))
