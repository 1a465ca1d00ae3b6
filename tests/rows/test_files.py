"""Memory-mapped files give the answer of the table in memory."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xbacon
from samples import linear, shifted, with_gaps
from xbacon._backend import is_mapped


@pytest.fixture
def mapped(tmp_path):
    def store(values, name="x"):
        np.save(tmp_path / name, values)
        return np.load(tmp_path / f"{name}.npy", mmap_mode="r")

    with xbacon.config(block_bytes=1 << 15):
        yield store


@pytest.mark.parametrize("layout", ["<f8", ">f8", "<f4", "<i2", "F"])
def test_bacon(mapped, layout):
    x, w = 100 * shifted(20_000), np.arange(20_000) % 4
    x = np.asfortranarray(x) if layout == "F" else x.astype(layout)
    file, expected = mapped(x), xbacon.bacon(x, weights=w)
    fit = xbacon.bacon(file, weights=mapped(w, "w"))
    assert_array_equal(fit.distances, expected.distances)
    assert_array_equal(fit.model.flag(file), expected.outliers)
    assert type(fit.outliers) is np.ndarray
    assert_array_equal(xbacon.weighted_median(file), np.median(x, axis=0))


def test_regression(mapped):
    x, y = linear(20_000)
    reg = xbacon.bacon_regression(mapped(x), mapped(y, "y"))
    assert_array_equal(reg.discrepancies, xbacon.bacon_regression(x, y).discrepancies)


def test_imputed_values_go_to_a_file_too(mapped):
    x = with_gaps(shifted(20_000), 0.1)
    values = xbacon.impute_em(mapped(x)).values
    assert_allclose(values, xbacon.impute_em(x).values, 1e-12)
    assert is_mapped(values) and not is_mapped(x)
