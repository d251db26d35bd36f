"""The flow of the Bregman Lagrangian with a logarithmic barrier."""

from ._flow import BregmanFlow

__all__ = ["BregmanFlow"]
