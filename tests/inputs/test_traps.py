"""Input that looks right and is not, and the messages that name the cause."""

import ast
import io
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xbacon
from samples import shifted


@pytest.fixture
def frame():
    return pd.DataFrame(shifted(200, 3, share=0.02), columns=["a", "b", "Net Income"])


@pytest.mark.parametrize("method", [xbacon.bacon, xbacon.screen, xbacon.impute_em])
def test_weights_that_are_also_a_column(frame, method, rng):
    frame["w"] = rng.uniform(1e6, 2e6, 200)
    with pytest.warns(xbacon.DegenerateDataWarning, match="also in the table, as column 'w'"):
        method(frame, weights=frame.w)


def test_a_fit_outlives_the_repair_of_its_rows():
    x, y = shifted(200, share=0.02), np.exp(shifted(200, share=0.02)[:, 0])
    with pytest.warns(xbacon.DegenerateDataWarning, match="hide each other"):
        fits = xbacon.bacon(x), xbacon.peirce(y), xbacon.extreme_values(y)
    before = [str(fit.summary()) for fit in fits], fits[0].projection().values
    x[:4] = y[:4] = 1
    assert [str(fit.summary()) for fit in fits] == before[0]
    assert_allclose(fits[0].projection().values, before[1])


@pytest.mark.parametrize("offset", [2**60, 2**63 - 10**4, 2.0**60])
def test_a_column_lost_to_precision_is_not_called_constant(rng, offset):
    x = (100 * rng.normal(size=(2000, 2))).astype(np.int64) + np.array([offset, 0])
    with pytest.warns(
        xbacon.DegenerateDataWarning, match="column 0 varies too little for the precision"
    ):
        xbacon.bacon(x)


@pytest.mark.parametrize("name", [None, "firm"])
def test_a_stored_index_is_no_variable(frame, name):
    table = pa.table(frame.query("a > -1").rename_axis(name).assign(w=2.0))
    assert xbacon.bacon(table, weights="w").model.columns == tuple(frame)
    assert list(xbacon.screen(table).left_out.values()) == ["the index"]


def test_xarray_columns_go_by_label(frame):
    fit, turned = xbacon.bacon(xr.DataArray(frame)), xr.DataArray(frame.iloc[:, ::-1])
    assert_allclose(fit.model.score(turned), fit.distances)
    assert_allclose(fit.model.score(turned[3]), fit.distances[3])
    assert xbacon.bacon(turned, columns=["a"]).model.columns == ("a",)
    assert_allclose(xbacon.screen(turned).cleaned(), xbacon.screen(frame).cleaned().iloc[:, ::-1])


def test_what_holds_no_values_yet(frame):
    with pytest.raises(xbacon.InputError, match=r"Call .df\(\) first"):
        xbacon.bacon(duckdb.from_df(frame))


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("layout", ["to_sparse", "to_sparse_csr"])
def test_a_sparse_tensor(layout):
    torch = pytest.importorskip("torch")
    with pytest.raises(xbacon.InputError, match=r"sparse.*to_dense"):
        xbacon.bacon(getattr(torch.eye(9), layout)())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('a,b\n564,1\n"1,204",2\n310,3', "'1,204' at row 1.*thousands="),
        ('a,b\n"5,6",1\n"1,2",2\n3,3', 'decimal comma.*decimal=","'),
        ("a,b\n5,1\n?,2\n3,3", r"'\?' at row 1.*na_values"),
        ("a;b\n5;1\n1;2\n3;3", "wrong separator.*sep=';'"),
        ("a;b\n5,5;1,5\n1,5;2,5\n3,5;3,5", "wrong separator.*sep=';'"),
        ("a\tb\n5\t1\n1\t2", r"wrong separator.*sep='\\t'"),
        ("a,town,street\n1,x,y\n2,x,y", "'town' holds text.*same goes for column 'street'"),
        ("a,b,\n1,2,\n3,4,", "'Unnamed: 2' has no observed value: it is empty"),
        ("a,b\n1,2\n,\n3,4", "row 1 is empty"),
    ],
)
def test_a_file_that_was_misread(text, message):
    with pytest.raises(xbacon.InputError, match=message):
        xbacon.bacon(pd.read_csv(io.StringIO(text)))


def test_a_name_that_differs_in_case_or_spaces(frame):
    model, other = xbacon.bacon(frame).model, frame.rename(columns={"Net Income": " net income"})
    for call in (
        lambda: model.flag(other),
        lambda: xbacon.screen(other, columns=["Net Income"]),
        lambda: xbacon.bacon_formula("a ~ `Net Income`", other),
    ):
        with pytest.raises(xbacon.InputError, match="' net income', which differs only in case"):
            call()


def test_all_that_is_printed_is_ascii():
    """So it prints in any Windows code page. Plots and patterns are not printed."""
    texts = []
    for path in Path(xbacon.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        silent = [n.value for n in nodes if isinstance(n, ast.Expr)]
        silent += [
            n.args[0]
            for n in nodes
            if isinstance(n, ast.Call) and ast.unparse(n.func) == "re.compile"
        ]
        if "_plots" not in path.parts:
            texts += [n.value for n in nodes if isinstance(n, ast.Constant) and n not in silent]
    assert len(texts) > 1000 and [t for t in texts if isinstance(t, str) and not t.isascii()] == []
