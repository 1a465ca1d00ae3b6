"""What it costs a model to learn from a batch, beside scoring it."""

import numpy as np

import xbacon
from common import contaminated, heading, race, row, run, seconds


def update():
    heading("1,000,000 × 10", "model", "`update`", "`score`", "ratio")
    x, keys = contaminated(1_000_000, 10)[0], np.arange(1_000_000) % 5000
    for name, by in (("one", {}), ("5,000 groups", {"by": keys})):
        model = xbacon.bacon(x, **by).model
        (a, b), _ = race(
            lambda m=model, k=by: m.update(x, **k), lambda m=model, k=by: m.score(x, **k)
        )
        row(name, seconds(a), seconds(b), f"{a / b:.1f}")


if __name__ == "__main__":
    run(update=update)
