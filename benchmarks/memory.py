"""Watches another process's memory."""

import time
from collections.abc import Callable
from contextlib import suppress

import psutil


def peak_gigabytes(pid: int, done: Callable[[], bool]) -> float:
    """The greatest resident size at which the process is seen, looking 50 times a second until it is done."""
    process, peak = psutil.Process(pid), 0
    with suppress(psutil.NoSuchProcess):
        while not done():
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
    return peak / 1e9
