"""Run a page's Python blocks, which share their variables, and keep what the page shows current.

A block's output is the `text` block that follows it. Its plots are the images after that, whose
lines the author writes.
"""

import io
import math
import re
import tempfile
import textwrap
import warnings
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import pandas as pd

from . import plots

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?"
    r"(?P<images>(?:\n!\[[^\n]*\)\n)*)",
    re.DOTALL | re.MULTILINE,
)
NUMBER = re.compile(r"(-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)")
ROUNDING = 1e-6  # the relative difference between machines that is allowed for
NEGLIGIBLE = 1e-9


class Example(NamedTuple):
    block: re.Match
    output: str
    figures: dict  # each image's path, and the figure that it should show


def last_digit(number):
    """Return one unit in a decimal's last place; or 0 for a whole number, which is exact."""
    digits, _, exponent = number.partition("e")
    decimals = digits.partition(".")[2]
    return 10.0 ** (int(exponent or 0) - len(decimals)) if decimals else 0


def agree(shown, found):
    """Tell whether two outputs differ in no more than their spacing and rounding."""
    shown, found = (NUMBER.split(" ".join(text.split())) for text in (shown, found))
    if [word.strip() for word in shown[::2]] != [word.strip() for word in found[::2]]:
        return False
    return all(
        math.isclose(float(a), float(b), rel_tol=ROUNDING, abs_tol=1.5 * last_digit(a) + NEGLIGIBLE)
        for a, b in zip(shown[1::2], found[1::2], strict=True)
    )


def run_block(code, name, scope):
    """Return what a block prints, with fastlogit's warnings in their place."""

    def show(message, category, *_):
        if category.__module__.startswith("fastlogit"):
            print(textwrap.fill(f"{category.__name__}: {message}", 100))

    with (
        redirect_stdout(io.StringIO()) as printed,
        pd.option_context("display.width", 100, "display.max_columns", 30),
        warnings.catch_warnings(action="always"),
    ):
        warnings.showwarning = show
        exec(compile(code, name, "exec"), scope)
    return "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())


def run_page(page):
    examples = []
    scope = {"__name__": "manual"}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for block in BLOCK.finditer(page.read_text()):
            output = run_block(block["code"], page.name, scope)
            paths = [page.parent / path for path in re.findall(r"\]\((.*)\)", block["images"])]
            figures = list(map(plt.figure, plt.get_fignums()))
            plt.close("all")
            if len(paths) != len(figures):
                raise ValueError(f"{page.name}: give each plot an image line:\n{block['code']}")
            examples.append(Example(block, output, dict(zip(paths, figures, strict=True))))
    return examples


def is_drawn(figure, path):
    return agree(plots.description_in(path), plots.describe(figure))


def stale_parts(page):
    """Return the outputs that the page does not show, and the images that are out of date."""
    stale = []
    for block, output, figures in run_page(page):
        if not agree(block["output"] or "", output):
            stale.append(output)
        stale += [path.name for path, figure in figures.items() if not is_drawn(figure, path)]
    return stale


def refresh(page):
    text = page.read_text()
    for block, output, figures in reversed(run_page(page)):
        if not agree(block["output"] or "", output):
            shown = f"\n```text\n{output}```\n" if output else ""
            text = text[: block.end("code")] + "```\n" + shown + text[block.start("images") :]
        for path, figure in figures.items():
            if not is_drawn(figure, path):
                plots.save(figure, path)
    page.write_text(text)
