"""What the trusted cells of a row expect of each cell, as cells are set aside and put back.

Setting a cell aside *sweeps* the precision matrix on it, and a second sweep undoes that. A sweep
changes the matrix by one outer product, so each row keeps those vectors and no matrix of its own.
"""

from typing import cast

import numpy as np

from xbacon._backend import Floats, Ints, Mask

_FAR = 1e6  # a cell that is set aside leaves rounding error of its own size behind


class Conditioning:
    """Rows of z about its centre, on the np. Gaps are aside from the start."""

    def __init__(self, precision: Floats, z: Floats) -> None:
        gaps = np.isnan(z)
        self._precision, self._z = precision, np.where(gaps, 0.0, z.clip(-_FAR, _FAR))
        self.aside = np.zeros(z.shape, bool)
        self._diagonal = precision.diagonal()[None].repeat(len(z), axis=0)
        self._pulls = self._z @ precision
        # For each row: its sweeps so far, their vectors, and the reciprocals of their pivots.
        self._turns = np.zeros(len(z), int)
        self._vectors = np.zeros((len(z), 0, z.shape[1]))
        self._factors = np.zeros((len(z), 0))
        self.set_aside(gaps)

    def set_aside(self, mask: Mask) -> None:
        """Any number of cells in each row."""
        while len(rows := np.flatnonzero((due := mask & ~self.aside).any(axis=1))):
            self.toggle(rows, due[rows].argmax(axis=1))

    def toggle(self, rows: Ints, columns: Ints) -> None:
        """Set one cell aside in each of some rows, or put it back."""
        if not len(rows):
            return
        each, turns = np.arange(len(rows)), self._turns[rows]
        if (depth := int(turns.max())) == self._factors.shape[1]:
            self._vectors, self._factors = (
                np.concatenate([a, np.zeros((len(a), depth + 2, *a.shape[2:]))], axis=1)
                for a in (self._vectors, self._factors)
            )
        shares = self._vectors[rows, :depth, columns] * self._factors[rows, :depth]
        column = self._precision[columns] - (shares[:, None] @ self._vectors[rows, :depth])[:, 0]
        pivot = column[each, columns] = self._diagonal[rows, columns]
        back, z = self.aside[rows, columns], self._z[rows, columns]

        # The pulls are the matrix times the trusted cells. This cell is left out while it changes.
        pulls = self._pulls[rows] - column * (z * ~back)[:, None]
        sign = np.where(back, -1.0, 1.0)
        vector = column.copy()
        vector[each, columns] -= sign
        pulls -= vector * (pulls[each, columns] / pivot)[:, None]
        column *= (sign / pivot)[:, None]
        column[each, columns] = -1 / pivot
        self._pulls[rows] = pulls + column * (z * back)[:, None]
        self._diagonal[rows] -= vector * vector / pivot[:, None]
        self._diagonal[rows, columns] = -1 / pivot
        self._vectors[rows, turns], self._factors[rows, turns] = vector, 1 / pivot
        self._turns[rows] += 1
        self.aside[rows, columns] = ~back

    def predictions(self, rows: Ints) -> tuple[Floats, Floats]:
        """Each cell's mean and standard deviation, given the other trusted cells of its row."""
        aside, pulls, diagonal, z = (
            a.take(rows, axis=0) for a in (self.aside, self._pulls, self._diagonal, self._z)
        )
        means = np.where(aside, -pulls, z - pulls / diagonal)
        return means, np.sqrt(np.where(aside, -diagonal, 1 / diagonal))

    def squares(self, rows: Ints) -> Floats:
        """The squared Mahalanobis distance of each row's trusted cells."""
        return cast(Floats, (self._pulls[rows] * self._z[rows] * ~self.aside[rows]).sum(axis=1))
