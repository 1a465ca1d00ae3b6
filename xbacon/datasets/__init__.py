"""Small published tables with well-known outliers. Each call gives a new NumPy array.

The four tables are copied from the R package robustbase.
"""

import csv
from pathlib import Path

from xbacon._backend import Host, host

__all__ = ["bushfire", "education", "hbk", "stars", "venus"]


def _read(name: str, skip: int = 0) -> Host:
    lines = Path(__file__).with_name(f"{name}.csv").read_text("utf-8").splitlines()
    return host.array([row[skip:] for row in csv.reader(lines[1:])], dtype=float)


def bushfire() -> Host:
    """Satellite readings of 38 pixels in 5 frequency bands, to locate fire scars.

    From Campbell (1989). Rows 6 to 11 and 31 to 37 are two groups of outliers.
    """
    return _read("bushfire")


def education() -> Host:
    """School spending in the 50 US states. The columns are RES, INC, YOUNG and EXP.

    They are urban residents per thousand, income per head, residents under 18 per thousand, and
    spending per head, which is the response. From Chatterjee and Hadi. Row 49 is an outlier.
    """
    return _read("education", skip=2)


def hbk() -> Host:
    """75 constructed rows of three regressors and a response: X1, X2, X3 and Y.

    From Hawkins, Bradu and Kass (1984). Rows 0 to 13 have high leverage, and 0 to 9 are also off
    the regression.
    """
    return _read("hbk")


def stars() -> Host:
    """Log surface temperature and log light intensity of 47 stars in the cluster CYG OB1.

    From Rousseeuw and Leroy (1987). Rows 10, 19, 29 and 33 are giants.
    """
    return _read("stars")


def venus() -> Host:
    """The 15 residuals of measurements of the semidiameter of Venus that Peirce (1852) examined.

    As given in NAG's example for G07GAF. His criterion rejects rows 12 and 10.
    """
    return _read("venus")[:, 0]
