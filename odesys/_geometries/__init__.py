"""Geometries: a distance-generating function h, its mirror map and its domain."""

from ._base import Domain, Geometry
from ._entropy import Orthant, Simplex
from ._euclidean import Ball, Box, Euclidean
from ._mirror import Mirror

__all__ = ["Ball", "Box", "Domain", "Euclidean", "Geometry", "Mirror", "Orthant", "Simplex"]
