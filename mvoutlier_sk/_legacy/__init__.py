"""What scores and explains the learned models of format 2. Nothing here fits one.

Their pickles do not hold the constants in this package, so changing one changes stored results.
"""

from .cellwise import CellModel
from .flexible.model import FlexibleModel

__all__ = ["CellModel", "FlexibleModel"]
