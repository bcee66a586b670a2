"""The progress bar."""

import sys
from typing import Any

from mggmfdr._support import checks

_DELAY = 2.0  # seconds before the bar appears, unless the user asked for it


def _interactive() -> bool:
    isatty = getattr(sys.stderr, "isatty", None)
    return "ipykernel" in sys.modules or bool(isatty and isatty())


class Progress:
    """A context manager for a progress bar with named stages.

    With ``show=None`` the bar appears only in a terminal or a notebook, and only after a delay.
    """

    def __init__(self, show: bool | None) -> None:
        self._show = _interactive() if show is None else checks.flag("progress", show)
        self._forced = bool(show)
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        if self._show:
            from tqdm import tqdm

            self._bar = tqdm(delay=0 if self._forced else _DELAY, leave=self._forced)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def stage(self, name: str, steps: int | None = None) -> None:
        """Begin a stage of `steps` steps, or of an unknown number."""
        if self._bar is not None:
            if self._forced:
                self._bar.refresh()  # draw the final count of the previous stage
            # tqdm's reset() would draw the bar at once and restart its delay.
            self._bar.total, self._bar.n, self._bar.last_print_n = steps, 0, 0
            self._bar.set_description(name, refresh=self._forced)

    def step(self, count: int = 1) -> None:
        """Advance the current stage by `count` steps."""
        if self._bar is not None:
            self._bar.update(count)
