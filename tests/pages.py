"""Runs the examples of a Markdown page. As a program, it redraws the manual's figures."""

import doctest
import re
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_PARTS = re.compile(r"^```(python|pycon)\n(.*?)^```$|^!\[[^\n]*\]\((img/\S+)\)$", re.M | re.S)


def has_examples(page):
    return any(kind for kind, *_ in _PARTS.findall(page.read_text(encoding="utf-8")))


def run(page, figures):
    """Run the blocks in order, in the current folder. An image shows the figure drawn before it."""
    scope = {"__name__": "__main__"}
    for kind, code, image in _PARTS.findall(page.read_text(encoding="utf-8")):
        if kind == "python":
            exec(compile(code, str(page), "exec"), scope)
        elif kind == "pycon":
            code = code.replace("\n\n", "\n<BLANKLINE>\n")
            report, test = [], doctest.DocTestParser().get_doctest(code, scope, page.name, None, 0)
            result = doctest.DocTestRunner(verbose=False).run(
                test, out=report.append, clear_globs=False
            )
            assert result.attempted and not result.failed, "".join(report)
            scope = test.globs
        else:
            plt = sys.modules["matplotlib.pyplot"]
            assert plt.get_fignums(), f"no example draws {image}"
            plt.savefig(figures / Path(image).name, dpi=80)
            plt.close("all")


if __name__ == "__main__":
    for page in PAGES:
        if has_examples(page) and "](img/" in page.read_text(encoding="utf-8"):
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                run(page, ROOT / "docs" / "img")
