"""When a request's work must end, and whether it still can."""

import math
import time
from dataclasses import dataclass

from engine.watch import Pace
from service.errors import RefusedError

_SAMPLE_SECONDS = 0.5  # of work, at the best speed, in each measurement of its cost
_FEWEST_SAMPLES = 4
_SECONDS_BETWEEN_LOOKS = 0.02  # each reads the thread's clock, which is a slow system call
# Work may get this much faster than it has ever been, as when other programs stop sharing its cores' caches.
_GREATEST_SPEED_UP = 1.5


@dataclass(frozen=True)
class Deadline:
    """When the work must end, by `time.monotonic`, and how that time came about.

    seconds: all that the work was allowed. setting: the name of what limits that.
    job_seconds: what it could have as a job. None if it is one already.
    """

    at: float
    seconds: float
    setting: str
    job_seconds: float | None

    def seconds_left(self) -> float:
        """Returns the time from now to the deadline."""
        return self.at - time.monotonic()

    def refusal(self) -> RefusedError:
        """Makes the 504 for work that is still going on."""
        msg = (
            f"The work was stopped at its deadline of {self.seconds:g} seconds. Ask for less, or allow longer "
            f"(the header X-Timeout-Seconds, up to {self.setting})."
        )
        return RefusedError(504, "timeout", msg)

    def early_refusal(self, seconds_needed: float) -> RefusedError:
        """Makes the 504 for work whose rest would take so long that it cannot end in time."""
        msg = (
            f"This work needs about {math.ceil(seconds_needed):,} more seconds or longer, and its deadline is "
            f"{self.seconds:g} seconds, so it was stopped early. Use fewer paths, deals or scenarios, or allow longer "
            f"(the header X-Timeout-Seconds, up to {self.setting})."
        )
        if self.job_seconds is not None:
            msg += (
                " Or send it as a job, with the header Prefer: respond-async. "
                f"A job may take {self.job_seconds:g} seconds here (LMM_JOB_TIMEOUT_SECONDS)."
            )
        return RefusedError(504, "timeout", msg)


@dataclass(frozen=True)
class Reading:
    """Where a run stood at one moment: its parts done, the time, and the processor time of its reader and helpers."""

    done: float
    at: float
    own_seconds: float
    helper_seconds: float


class Forecast:
    """The least time that the rest of a run can take, from what its finished parts have cost.

    Cost is processor time, spread over every core that could help. So a wait for a worker, for a slow client or for a
    busy machine is never held against the work, since any of those may end at once. The cheapest sample counts, which
    leaves out a slow start.
    """

    def __init__(self) -> None:
        self._sample_start: Reading | None = None
        self._samples = 0
        self._least_seconds_a_part = math.inf
        self._next_look_at = 0.0

    def look(self, pace: Pace, cores: int) -> None:
        """Takes a reading of the run, unless it has just had one. Call it on the thread that collects the parts."""
        now = time.monotonic()
        if now >= self._next_look_at:
            self._next_look_at = now + _SECONDS_BETWEEN_LOOKS
            self.add(Reading(pace.done, now, time.thread_time(), pace.helper_seconds), cores)

    def add(self, reading: Reading, cores: int) -> None:
        """Ends a sample at this reading, if enough work has been done since the last."""
        start = self._sample_start
        if start is None:
            self._sample_start = reading
            return
        own_seconds = reading.own_seconds - start.own_seconds
        spread_seconds = (own_seconds + reading.helper_seconds - start.helper_seconds) / cores
        best_seconds = min(max(own_seconds, spread_seconds), reading.at - start.at)
        if best_seconds >= _SAMPLE_SECONDS and reading.done > start.done:
            self._least_seconds_a_part = min(self._least_seconds_a_part, best_seconds / (reading.done - start.done))
            self._samples += 1
            self._sample_start = reading

    def seconds_for(self, parts: float) -> float:
        """Returns the time that so many more parts need at the best speed so far, or 0 while that is not known."""
        return parts * self._least_seconds_a_part if self._samples >= _FEWEST_SAMPLES else 0.0

    def rules_out(self, parts: float, seconds_left: float) -> bool:
        """Tells whether so many more parts cannot be done in the time that is left."""
        return self.seconds_for(parts) > _GREATEST_SPEED_UP * seconds_left
