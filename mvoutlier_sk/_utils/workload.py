"""No silent wait: say beforehand that a fit will be long, and refuse one that would be endless."""

from dataclasses import dataclass

from ..exceptions import SlowFitWarning
from .messages import warn

_WORTH_A_WORD = 30.0  # seconds
_LONGEST = 6 * 3600.0  # beyond a working day's patience, so more likely a mistake than a plan


@dataclass(frozen=True)
class Workload:
    """Seconds on one ordinary core, from the shape alone, so that every machine decides alike."""

    seconds: float
    way_to_shorten: str

    def announce(self, subject: str, *, has_limit: bool = True) -> None:
        """Work that the user's own budget bounds has no limit here."""
        message = f"{subject} will take roughly {_in_words(self.seconds)}"
        if has_limit and self.seconds > _LONGEST:
            raise ValueError(
                f"{message}, and the limit is {_in_words(_LONGEST)}. {self.way_to_shorten}"
            )
        if self.seconds > _WORTH_A_WORD:
            warn(f"{message}. {self.way_to_shorten}", SlowFitWarning, at_once=True)


def _in_words(seconds: float) -> str:
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{round(seconds, -1):.0f} seconds"
