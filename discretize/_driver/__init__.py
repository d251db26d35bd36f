"""The one driver: it owns the loop, recording, stopping and failure."""

from ._run import run
from ._stepper import Iterate

__all__ = ["Iterate", "run"]
