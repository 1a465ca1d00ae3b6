"""Peaks that recur with the calendar."""

import numpy as np
import pandas as pd

import xbacon
from contract import each
from libraries import rows

DAYS = pd.date_range("2015-01-01", "2021-12-31")
PEAKS = {
    "month ends": DAYS.is_month_end,
    "quarter ends": DAYS.is_quarter_end,
    "one date": (DAYS.month == 10) & (DAYS.day == 31),
}


@each(PEAKS)
def test_they_pass_and_a_like_peak_on_another_day_does_not(case, rng):
    stray = DAYS == "2018-05-09"
    sales = rng.lognormal(6, 0.03, len(DAYS)) * np.where(case | stray, 3, 1)
    found = xbacon.screen(pd.DataFrame({"day": DAYS, "sales": sales}), time="day")
    assert set(rows(found.outliers & (case | stray))) == set(rows(stray))
