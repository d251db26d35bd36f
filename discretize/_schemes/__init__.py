"""The schemes, one to a file."""

from ._agm1 import AGM1
from ._agm2 import AGM2
from ._base import Scheme
from ._gm import GM
from ._leapfrog import Leapfrog

__all__ = ["AGM1", "AGM2", "GM", "Leapfrog", "Scheme"]
