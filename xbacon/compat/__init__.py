"""Stand-ins for Intel's and NAG's routines, with their arguments and their conventions."""

from xbacon.compat._nag_bacon import nagdmc_bacon
from xbacon.compat._nag_peirce import G07GAF, G07GBF, g07gaf, g07gbf
from xbacon.compat._onedal import bacon_outlier_detection, bacon_outlier_detection_result

__all__ = [
    "G07GAF",
    "G07GBF",
    "bacon_outlier_detection",
    "bacon_outlier_detection_result",
    "g07gaf",
    "g07gbf",
    "nagdmc_bacon",
]
