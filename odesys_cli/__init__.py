"""The ``odesys`` command: experiment files and their reports."""

from ._main import main

__all__ = ["main"]
