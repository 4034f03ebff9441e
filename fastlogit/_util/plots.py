"""What all plots share. They need matplotlib, from the `plot` extra."""

from typing import Any


def axes(ax: Any, height: float = 4.0) -> Any:
    """Return the user's axes, or new ones."""
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError("plots need matplotlib: install fastlogit's `plot` extra") from None
    return plt.subplots(figsize=(6.4, height), layout="constrained")[1]


def plain(text: Any) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return str(text).replace("$", r"\$")
