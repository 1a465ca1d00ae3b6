"""What is known exactly. To add a check, write its file and list it here.

They are learnt in this order, and in this order a proposal may replace an earlier one.
"""

from xbacon._screening._checks._batches import Batches
from xbacon._screening._checks._calendar import Calendar
from xbacon._screening._checks._codes import Codes
from xbacon._screening._checks._derived import Derived
from xbacon._screening._checks._extremes import Extremes
from xbacon._screening._checks._identities._check import Identities
from xbacon._screening._checks._increments import Increments
from xbacon._screening._checks._inequalities import Inequalities
from xbacon._screening._checks._rounding import Rounding
from xbacon._screening._checks._rules import Rules
from xbacon._screening._checks._running_totals import RunningTotals
from xbacon._screening._checks._slips import Slips
from xbacon._screening._checks._stuck import Stuck
from xbacon._screening._checks._swaps import Swaps
from xbacon._screening._checks._temperatures import Temperatures
from xbacon._screening._protocols import Check

CHECKS: tuple[type[Check], ...] = (
    RunningTotals,
    Calendar,
    Extremes,
    Codes,
    Rules,
    Temperatures,
    Batches,
    Rounding,
    Stuck,
    Slips,
    Swaps,
    Inequalities,
    Identities,
    Increments,
    Derived,
)
