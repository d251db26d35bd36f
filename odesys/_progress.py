"""A progress bar that appears only once a run has proved long."""

import sys
import time
from typing import Any

_DELAY = 3.0


class Progress:
    """Shows the fraction done on stderr, from a few seconds after it is made."""

    def __init__(self, description: str, enabled: bool = True) -> None:
        self._description = description
        self._due = time.monotonic() + _DELAY if enabled else float("inf")
        self._bar: Any = None

    def update(self, fraction: float) -> None:
        """Report the fraction of the work that is done."""
        if self._bar is None:
            if time.monotonic() < self._due:
                return
            from tqdm import tqdm

            live = sys.stderr.isatty() or "ipykernel" in sys.modules
            self._bar = tqdm(
                desc=self._description,
                total=1.0,
                initial=min(fraction, 1.0),
                bar_format="{l_bar}{bar}| {remaining} left",
                mininterval=0.3 if live else 15.0,
                miniters=0,
                leave=False,
            )
        self._bar.update(max(min(fraction, 1.0) - self._bar.n, 0.0))

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
