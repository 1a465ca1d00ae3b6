"""Every example in the README, the manual and the docstrings runs, and prints what it shows."""

import doctest
import importlib
import pkgutil
import re

import pytest

import pages
import xbacon
from libraries import opened

MODULES = [module.name for module in pkgutil.walk_packages(xbacon.__path__, "xbacon.")]


def _case(page):
    on_gpu = "import cupy" in page.read_text(encoding="utf-8")
    return pytest.param(page, on_gpu, id=page.name, marks=[pytest.mark.gpu] * on_gpu)


@pytest.mark.parametrize(
    ("page", "on_gpu"), [_case(p) for p in pages.PAGES if pages.has_examples(p)]
)
def test_pages(page, on_gpu, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in re.findall(r"^import (torch|ndonnx|onnxruntime)$", page.read_text("utf-8"), re.M):
        pytest.importorskip(name)
    with opened("cupy" if on_gpu else "numpy"):
        pages.run(page, tmp_path)


def test_docstrings():
    results = [doctest.testmod(importlib.import_module(name), verbose=False) for name in MODULES]
    assert not sum(r.failed for r in results) and sum(r.attempted for r in results) > 50


def test_the_api_page_lists_every_public_name():
    page = (pages.ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in xbacon.__all__ if f"::: xbacon.{name}\n" not in page] == []
