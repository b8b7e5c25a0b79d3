"""Waiting for a condition, with a deadline generous enough for a loaded machine."""

import time
from typing import Callable, Optional, TypeVar

T = TypeVar("T")
DEADLINE_S = 60.0


def wait_until(condition: Callable[[], Optional[T]], what: str = "a condition",
               timeout: float = DEADLINE_S) -> T:
    """Returns the first true result. An OSError or a failed assertion counts as "not yet"."""
    deadline = time.monotonic() + timeout
    pause = 0.005
    while True:
        last: object
        try:
            last = result = condition()
            if result:
                return result
        except (OSError, AssertionError) as error:
            last = error
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}; last result: {last!r}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)


def wait_not_before(earliest: float, condition: Callable[[], object], what: str) -> None:
    """Waits for a condition, which must not hold before `earliest` on the monotonic clock.

    So a test of expiry does not pass because the key was lost, or was never stored.
    """
    wait_until(condition, what)
    early = earliest - time.monotonic()
    assert early <= 0, f"{what} came {early:.3f} s early"
