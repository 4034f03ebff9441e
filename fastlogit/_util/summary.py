"""Summaries as text, HTML and LaTeX. Everything given to them is treated as plain text."""

import csv
import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

# A line in the head of a summary: a label and its value.
Line = tuple[str, Any]

# A text summary is at least this wide, which fits a terminal of 80 columns.
_WIDTH = 78
_COLUMN_GAP = "  "
# Below this size a number gets two more decimals, so that it keeps three digits.
_SMALL = 0.01
# Outside this range of sizes a number is written with an exponent.
_TINY = 1e-4
_HUGE = 1e6

_LATEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    # After a row's closing \\, a bracket or a star would be read as its argument.
    | {"[": "{[}", "]": "{]}", "*": "{*}", "\n": " "}
)


def number(value: object, decimals: int = 4) -> str:
    """Format a number so that it keeps at least three digits."""
    if type(value) is int:  # not a bool
        return f"{value:,}"
    if not isinstance(value, float):
        return str(value)
    if value == 0 or not math.isfinite(value) or _SMALL <= abs(value) < _HUGE:
        return f"{value:.{decimals}f}"
    if _TINY <= abs(value) < _SMALL:
        return f"{value:.{decimals + 2}f}"
    return f"{value:.3e}"


class TextTable:
    """Rows of text; the first column holds names and the others numbers."""

    def __init__(self, rows: Sequence[Sequence[Any]], header: bool = True, title: str = "") -> None:
        self.data = [[str(cell) for cell in row] for row in rows]
        self.header = header
        self.title = title

    def _is_name(self, column: int) -> bool:
        """Tell whether a column holds names. Without a header, names and values alternate."""
        if self.header:
            return column == 0
        return column % 2 == 0

    def _column_widths(self, width: int) -> list[int]:
        """Fit each column to its cells, and share the rest of `width` among those of numbers."""
        widths = [max(map(len, column)) for column in zip(*self.data, strict=True)]
        needed = sum(widths) + len(_COLUMN_GAP) * (len(widths) - 1)
        spare = max(0, width - needed)
        number_columns = [j for j in range(len(widths)) if not self._is_name(j)]
        for rank, j in enumerate(number_columns):
            # Adding the rank gives the remainder of the division to the last columns.
            widths[j] += (spare + rank) // len(number_columns)
        return widths

    def as_text(self, width: int = _WIDTH) -> str:
        """Return aligned plain text, stretched to a width if it is narrower."""
        widths = self._column_widths(width)
        lines = []
        for row in self.data:
            cells = [
                cell.ljust(widths[j]) if self._is_name(j) else cell.rjust(widths[j])
                for j, cell in enumerate(row)
            ]
            lines.append(_COLUMN_GAP.join(cells))
        if self.header:
            lines.insert(1, "-" * len(lines[0]))
        if self.title:
            lines.insert(0, self.title)
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """Return an HTML table."""
        lines = ["<table>"]
        if self.title:
            lines.append(f"<caption>{_html(self.title)}</caption>")
        for i, row in enumerate(self.data):
            is_header_row = self.header and i == 0
            cells = ""
            for j, cell in enumerate(row):
                tag = "th" if is_header_row or self._is_name(j) else "td"
                side = "left" if self._is_name(j) else "right"
                cells += f'<{tag} style="text-align: {side}">{_html(cell)}</{tag}>'
            lines.append(f"<tr>{cells}</tr>")
        lines.append("</table>")
        return "\n".join(lines)

    def as_latex(self) -> str:
        """Return a LaTeX tabular that needs no package."""
        sides = "".join("l" if self._is_name(j) else "r" for j in range(len(self.data[0])))
        rows = [" & ".join(map(_latex, row)) + r" \\" for row in self.data]
        if self.header:
            rows.insert(1, r"\hline")
        lines = [rf"\begin{{tabular}}{{{sides}}}", r"\hline", *rows, r"\hline", r"\end{tabular}"]
        if self.title:
            lines.insert(0, _latex(self.title) + r"\par")
        return "\n".join(lines)

    def as_csv(self) -> str:
        """Return comma-separated values."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(self.data)
        return text.getvalue()

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def _html(text: str) -> str:
    # A notebook would typeset the text between two bare dollar signs.
    import html

    return html.escape(text).replace("$", "<span>$</span>")


def _latex(text: str) -> str:
    return text.translate(_LATEX_ESCAPES)


def header_table(lines: Sequence[Line]) -> TextTable:
    """Lay out labelled values in two columns, filling the left one first."""
    pairs = [(f"{label}:", number(value)) for label, value in lines]
    if len(pairs) % 2 == 1:
        pairs.append(("", ""))
    half = len(pairs) // 2
    rows = [left + right for left, right in zip(pairs[:half], pairs[half:], strict=True)]
    return TextTable(rows, header=False)


class Summary:
    """A printable report.

    Attributes
    ----------
    title : str
    tables : list
        Each has ``data``, its cells as text, and the same ``as_...`` methods.
    notes : list of str
    """

    def __init__(self, title: str, tables: Sequence[TextTable], notes: Sequence[str] = ()) -> None:
        self.title = title
        self.tables = list(tables)
        self.notes = list(notes)

    def as_text(self) -> str:
        """Return plain text."""
        longest = max(len(line) for table in self.tables for line in table.as_text().splitlines())
        width = max(longest, _WIDTH)
        lines = [self.title.center(width).rstrip(), "=" * width]
        for table in self.tables:
            lines += [table.as_text(width), "=" * width]
        lines += [textwrap.fill(note, width) for note in self.notes]
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return HTML, which is what a notebook shows."""
        tables = [table.as_html() for table in self.tables]
        notes = [f"<p>{_html(note)}</p>" for note in self.notes]
        return "\n".join(["<div>", f"<h4>{_html(self.title)}</h4>", *tables, *notes, "</div>"])

    def as_latex(self) -> str:
        """Return LaTeX that needs no package."""
        parts = [rf"\textbf{{{_latex(self.title)}}}"]
        parts += [table.as_latex() for table in self.tables]
        parts += [rf"{{\small {_latex(note)}}}" for note in self.notes]
        return "\\begin{center}\n" + "\n\\par\\medskip\n".join(parts) + "\n\\end{center}"

    def as_csv(self) -> str:
        """Return the tables as comma-separated values."""
        return "\n".join(table.as_csv() for table in self.tables)

    def __call__(self) -> "Summary":
        """Return the summary: it is a method in statsmodels and a property in linearmodels."""
        return self

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
