"""How many jobs are done, and how long the rest will take."""

# The expected times count as this many seconds of evidence on the machine's speed.
_PRIOR_SECONDS = 60


def duration(seconds: float) -> str:
    """A time as text, in the unit that suits it."""
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s"


class Progress:
    """The time left, from each job's expected seconds and how the finished ones compared."""

    def __init__(self, expected: dict[int, float], slots: int) -> None:
        self.total, self._waiting, self._slots = len(expected), dict(expected), slots
        self._began: dict[int, float] = {}
        self._planned = self._taken = float(_PRIOR_SECONDS)

    @property
    def done(self) -> int:
        return self.total - len(self._waiting)

    def begin(self, job: int, now: float) -> None:
        self._began[job] = now

    def end(self, job: int, now: float) -> None:
        self._planned += self._waiting.pop(job, 0)
        self._taken += now - self._began.pop(job, now)

    def seconds_left(self, now: float) -> float:
        pace = self._taken / self._planned
        each = [
            max(pace * s - (now - self._began.get(j, now)), 1) for j, s in self._waiting.items()
        ]
        return max([sum(each) / self._slots, *each])
