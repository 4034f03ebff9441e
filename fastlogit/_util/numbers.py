"""Numbers as text: one by itself, or a column with its decimal points in line."""

import math
from collections.abc import Iterable

_DECIMALS = 4
# Below this size a single number gets two more decimals, so that it keeps three digits.
_SMALL = 0.01
# Outside this range of sizes it is written with an exponent.
_TINY = 1e-4
_HUGE = 1e6
# A column has enough decimals to give its smallest size this many digits, up to a limit.
_DIGITS = 3
_MOST_DECIMALS = 7
# In a column, a size that would keep fewer digits than this gets an exponent; so does a number that
# would be wider than this.
_FEWEST_DIGITS = 2
_WIDEST = 13


def number(value: object) -> str:
    """Format a number so that it keeps at least three digits."""
    if type(value) is int:  # not a bool
        return f"{value:,}"
    if not isinstance(value, float):
        return str(value)
    if value == 0 or not math.isfinite(value) or _SMALL <= abs(value) < _HUGE:
        return f"{value:.{_DECIMALS}f}"
    if _TINY <= abs(value) < _SMALL:
        return f"{value:.{_DECIMALS + 2}f}"
    return f"{value:.3e}"


def _decimals_to_show(size: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(abs(size)))


def decimals_for(sizes: Iterable[float], is_brief: bool = False) -> int:
    """Return one number of decimals for figures whose precisions are about these sizes.

    A brief column, as for a paper, has one fewer.
    """
    shown = [size for size in sizes if size and math.isfinite(size)]
    needed = [_decimals_to_show(size, _DIGITS) for size in shown]
    # A size that needs an exponent anyway does not widen the others.
    reachable = [each for each in needed if each <= _MOST_DECIMALS + _DIGITS - _FEWEST_DIGITS]
    most = max(reachable, default=_DECIMALS)
    if most < 1:  # every size is in the hundreds or more
        return 0
    return min(max(most, _DECIMALS) - is_brief, _MOST_DECIMALS)


def fixed(value: float, decimals: int, size: float | None = None) -> str:
    """Format a number of a column. `size` is that of its error, or by default its own."""
    size = max(abs(value), size if size is not None and math.isfinite(size) else 0)
    text = f"{value:z.{decimals}f}"
    if size == 0 or not math.isfinite(value):
        return text
    is_lost = _decimals_to_show(size, _FEWEST_DIGITS) > decimals
    return f"{value:.3e}" if is_lost or len(text) > _WIDEST else text
