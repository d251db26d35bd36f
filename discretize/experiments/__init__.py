"""The experiments of Liu, Huang, Long and Li, arXiv:2411.14828, as printed and corrected.

``odesys paper --out DIR`` writes them all to a folder.
"""

from ._experiments import Experiments
from ._figure import PaperFigure

__all__ = ["Experiments", "PaperFigure"]
