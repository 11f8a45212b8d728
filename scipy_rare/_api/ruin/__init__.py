"""Ruin and queues: two readings of the same maximum of a random walk."""

from .cramer_lundberg import CramerLundberg
from .queue import MG1

__all__ = ["MG1", "CramerLundberg"]
