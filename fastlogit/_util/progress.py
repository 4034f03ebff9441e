"""Progress bars, which appear only once the work has proved to be long."""

from typing import Any

# Seconds of work before a bar appears.
_DELAY = 2.0
# With no delay at all, tqdm would draw the bar at once, even for a step that takes no time.
_LEAST_DELAY = 0.01


def progress_bar(total: int | None, unit: str, shown: bool = True, waited: float = 0.0) -> Any:
    """Return a tqdm bar. The seconds already `waited` count towards its delay."""
    from tqdm import tqdm

    delay = max(_DELAY - waited, _LEAST_DELAY)
    return tqdm(
        total=total, unit=unit, unit_scale=True, delay=delay, leave=False, disable=not shown
    )
