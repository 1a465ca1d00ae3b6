"""Anderson's acceleration of EM.

Near its end EM is a linear map, and creeps where the gaps hold most of the information. The last
few steps show that map. The next start is the mixture of their ends whose own step should be least.
"""

from collections import deque

from xbacon._backend import Host, cholesky, host
from xbacon._engine._shape import Shape

_TRUST = 3.0  # no spread may differ by more than this factor from the basis, or from the plain step


class Anderson:
    """Remembers the steps of one run."""

    def __init__(self, p: int) -> None:
        self._steps: deque[tuple[Host, Host]] = deque(maxlen=12 if p < 500 else 3)
        self._basis: Shape | None = None

    def next_start(self, start: Shape, end: Shape) -> Shape:
        """Where to step from, after a step from `start` to `end`."""
        if self._basis is None or not (_near(start, self._basis) and _near(end, self._basis)):
            self._steps.clear()
            self._basis = end
            if not _near(start, end):
                return end
        basis, free, steps = self._basis, ~end.dependent, self._steps
        reached = _coordinates(end, basis)
        move = reached - _coordinates(start, basis)
        if steps and move @ move > 4 * (steps[-1][1] @ steps[-1][1]):
            steps.clear()
        steps.append((reached, move))
        if len(steps) < 2 or not end.rank:
            return end

        ends, moves = (host.diff(column, axis=0) for column in zip(*steps, strict=True))
        mixed = reached - host.linalg.lstsq(moves.T, move, rcond=1e-7)[0] @ ends
        if (upper := cholesky(mixed[end.rank :].reshape(end.rank, -1))) is None:
            steps.clear()
            return end
        # Exact relations stay as the plain step left them.
        change = basis.root[free] @ end.whitening[:, free]
        root, offset = end.root.copy(), (basis.center - end.center) @ end.whitening[:, free]
        root[free] = host.triu(upper @ change) @ end.root[free]
        center = end.center + (offset + mixed[: end.rank] @ change) @ end.root[free]
        if _near(guess := Shape(center, root, end.dependent), end):
            return guess
        steps.clear()
        return end


def _near(a: Shape, b: Shape) -> bool:
    ratios = (a.root.diagonal() / b.root.diagonal())[~a.dependent]
    return bool(
        (a.dependent == b.dependent).all() and ((ratios < _TRUST) & (_TRUST * ratios > 1)).all()
    )


def _coordinates(shape: Shape, basis: Shape) -> Host:
    """The mean and the covariance, where the basis is white."""
    whitening = basis.whitening[:, ~basis.dependent]
    root = shape.root[~shape.dependent] @ whitening
    return host.append((shape.center - basis.center) @ whitening, root.T @ root)
