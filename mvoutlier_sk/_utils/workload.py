"""No silent wait: say beforehand that a fit will be long, and refuse one that could not end."""

import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..exceptions import SlowFitWarning
from .messages import warn

_WORTH_A_WORD = 30.0  # seconds
_LONGEST = 6 * 3600.0  # beyond a working day's patience, so more likely a mistake than a plan
_ALWAYS_THERE = 2**27  # bytes; the imports alone take as many


@dataclass(frozen=True)
class Workload:
    """Seconds on one ordinary core, from the shape alone, so that every machine decides alike."""

    seconds: float
    way_to_shorten: str
    least_bytes: float = 0.0  # surely needed, where that is many times the table

    def announce(self, subject: str, *, has_limit: bool = True) -> None:
        """Work that the user's own budget bounds has no limit here."""
        if has_limit:
            self.check(subject)
        if self.seconds > _WORTH_A_WORD:
            message = f"{self._forecast(subject)}. {self.way_to_shorten}"
            warn(message, SlowFitWarning, at_once=True)

    def check(self, subject: str) -> None:
        if self.seconds > _LONGEST:
            raise ValueError(
                f"{self._forecast(subject)}, and the limit is {_in_words(_LONGEST)}. "
                f"{self.way_to_shorten}"
            )
        if self.least_bytes > _ALWAYS_THERE and self.least_bytes > (most := _memory_limit()):
            raise ValueError(
                f"{subject} needs at least {self.least_bytes / 2**30:,.1f} GiB of memory, and this "
                f"process may have {most / 2**30:,.1f}. {self.way_to_shorten}"
            )

    def _forecast(self, subject: str) -> str:
        return f"{subject} will take roughly {_in_words(self.seconds)}"


def _memory_limit() -> float:
    """The least of the machine's memory, the container's and the process's own cap."""
    if sys.platform == "win32":
        return float("inf")
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with suppress(OSError, ValueError):  # there is no container, or it has no cap
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min((limit for limit in limits if limit > 0), default=float("inf"))


def _in_words(seconds: float) -> str:
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{round(seconds, -1):.0f} seconds"
