"""Pictures of a fitted detector's verdicts, in the manner of scikit-learn's Displays.

Make one with ``from_estimator``. Drawing needs matplotlib, which the extra ``plot`` installs.
"""

from ._cell_map import CellMapDisplay
from ._chi_square import ChiSquarePlotDisplay
from ._deletion import DeletionDiagnosticsDisplay
from ._influence import InfluenceDisplay
from ._mds import MDSDisplay
from ._outlier_map import OutlierMapDisplay
from ._residual import ResidualDisplay
from ._score import ScoreDisplay

__all__ = [
    "CellMapDisplay",
    "ChiSquarePlotDisplay",
    "DeletionDiagnosticsDisplay",
    "InfluenceDisplay",
    "MDSDisplay",
    "OutlierMapDisplay",
    "ResidualDisplay",
    "ScoreDisplay",
]
