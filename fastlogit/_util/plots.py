"""What all plots share. They need matplotlib, from the `plot` extra."""

from typing import Any

_WIDTH = 6.4  # inches, matplotlib's default
MARKERS = "os^Dvx+"  # tell series apart without colour


def axes(ax: Any, height: float = 4.0) -> Any:
    """Return the user's axes, or new ones."""
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError("plots need matplotlib: install fastlogit's `plot` extra") from None
    _, ax = plt.subplots(figsize=(_WIDTH, height), layout="constrained")
    return ax


def plain(text: object) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return str(text).replace("$", r"\$")
