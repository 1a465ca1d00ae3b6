"""The constants that several files share. Each other one stands at the top of its own file.

A constant is *derived* from theory, a *convention*, or *fitted*. Fitted ones were chosen on the
tables of bench/tables.txt and bench/series.txt, and two digits of them would be false precision.
"""

LIMIT = 5.0
"""The distance of a cell at its limit, a convention. In a normal column it is about 6σ."""
REACH = 2.2
"""A limit lies so many times as far out as the 99.7% point of the good rows. Fitted."""
TAIL = 1e-4
"""The share of normal rows that a limit may leave beyond it, a convention."""
SINGLE = 2.0**-22
"""Two units in the last place of float32, in which any value may have been stored. Derived."""
CONTINUUM = 8
"""Distinct values that make a column a measurement, and not a rating of up to seven steps."""
DOF = 5
"""Real residuals have about the tails of Student's t on so many degrees of freedom. Fitted."""

POWERS_OF_TEN = {
    1e3: 0.12,
    1e-3: 0.1,
    10.0: 0.18,
    0.1: 0.12,
    100.0: 0.03,
    0.01: 0.03,
    1e4: 0.003,
    1e-4: 0.003,
    1e5: 0.001,
    1e-5: 0.001,
    1e6: 0.01,
    1e-6: 0.01,
}
"""The one list of the factors by which a value slips, each with its rough share of all errors.
Thousands and one slipped digit are the usual ones. The shares are a convention."""
WRONG_SIGNS, SWAPS, ARBITRARY = 0.1, 0.1, 0.2
"""The shares of wrong signs, of exchanged cells, and of errors of no known kind."""
UNITS = (1.609344, 2.2046226, 2.54, 3.2808399, 12.0, 60.0, 3600.0)
"""Miles, pounds, inches, feet, months, minutes and hours."""
SURE = 3.0
"""A cause is named if it is so many times as likely as all others together. A convention."""
SEPARATION = 12.0
"""Standard deviations on a log scale, which true values seldom pass. Fitted: from 8 to 12 the
untouched tables with a changed cell grow fewer, and beyond that most changed cells are errors."""
MOST_IN_A_ROW = 2
"""More listed cells in one row mean an odd unit, such as a capital, and not so many slips."""
