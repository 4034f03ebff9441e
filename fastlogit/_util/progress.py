"""Progress bars, which appear only once the work has proved to be long."""

from typing import Any

PATIENCE = 2.0


def progress_bar(total: int | None, unit: str, shown: bool = True, waited: float = 0.0) -> Any:
    """Return a bar for work that is part of something that has `waited` some seconds already."""
    from tqdm import tqdm

    delay = max(PATIENCE - waited, 0.01)
    return tqdm(
        total=total, unit=unit, unit_scale=True, delay=delay, leave=False, disable=not shown
    )
