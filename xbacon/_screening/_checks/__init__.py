"""What is known exactly. To add a check, write its file and list it here.

They are learnt in this order, and in this order a proposal may replace an earlier one.
"""

from xbacon._screening._checks._batches import Batches
from xbacon._screening._checks._codes import Codes
from xbacon._screening._checks._identities._check import Identities
from xbacon._screening._checks._rounding import Rounding
from xbacon._screening._checks._slips import Slips
from xbacon._screening._checks._swaps import Swaps
from xbacon._screening._protocols import Check

CHECKS: tuple[type[Check], ...] = (
    Codes,
    Batches,
    Rounding,
    Slips,
    Swaps,
    Identities,
)
