"""The progress bar."""

from __future__ import annotations

from typing import Any

from tqdm import tqdm


class Bar(tqdm):  # type: ignore[type-arg]
    """tqdm keeps its global lock if Ctrl-C strikes while it draws, and any bar in another thread then hangs."""

    def refresh(self, *_: Any, **__: Any) -> None:
        with self.get_lock():
            super().refresh(nolock=True)
