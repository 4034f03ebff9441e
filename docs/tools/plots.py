"""Plots as SVG files that describe their own data, so that a test can tell when one is stale.

The files themselves cannot be compared, as they change with Matplotlib's release.
"""

import html
import re

import matplotlib as mpl
import numpy as np


def size_of(points):
    return f"{np.abs(np.ma.masked_invalid(np.asarray(points, float)).filled(0)).sum():.4e}"


def describe(figure):
    """Return a figure's words, and the summed coordinates of each thing that it draws."""
    parts = []
    for axes in figure.axes:
        parts += [axes.get_title(), axes.get_xlabel(), axes.get_ylabel()]
        parts += axes.get_legend_handles_labels()[1]
        parts += [text.get_text() for text in axes.texts]
        parts += [size_of(line.get_xydata()) for line in axes.lines]
        parts += [size_of([bar.get_width(), bar.get_height()]) for bar in axes.patches]
        for collection in axes.collections:
            parts.append(size_of(collection.get_offsets()))
            parts += [size_of(path.vertices) for path in collection.get_paths()]
    return "; ".join(parts)


def description_in(path):
    found = path.exists() and re.search("<dc:description>(.*?)</dc:", path.read_text(), re.DOTALL)
    return html.unescape(found[1]) if found else ""


def save(figure, path):
    metadata = {"Description": describe(figure), "Date": None, "Creator": None}
    with mpl.rc_context({"svg.hashsalt": "fastlogit", "svg.fonttype": "none"}):
        figure.savefig(path, bbox_inches="tight", metadata=metadata)
