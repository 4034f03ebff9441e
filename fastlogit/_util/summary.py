"""Summaries as text, HTML and LaTeX. Everything given to them is treated as plain text."""

import csv
import html
import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

# A line in the head of a summary: a label and its value.
Line = tuple[str, Any]

_WIDTH = 78
_LATEX = str.maketrans(
    {c: "\\" + c for c in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    # After a row's closing \\, a bracket or a star would be read as its argument.
    | {"[": "{[}", "]": "{]}", "*": "{*}", "\n": " "}
)


def number(value: Any, decimals: int = 4) -> str:
    """Format a number so that it keeps at least three digits."""
    if isinstance(value, int) or not isinstance(value, float):
        return f"{value:,}" if type(value) is int else str(value)
    if value == 0 or not math.isfinite(value) or 0.01 <= abs(value) < 1e6:
        return f"{value:.{decimals}f}"
    return f"{value:.{decimals + 2}f}" if 1e-4 <= abs(value) < 0.01 else f"{value:.3e}"


class TextTable:
    """Rows of text; the first column holds names and the others numbers."""

    def __init__(self, rows: Sequence[Sequence[Any]], header: bool = True, title: str = "") -> None:
        self.data = [[str(cell) for cell in row] for row in rows]
        self.header, self.title = header, title

    def _is_name(self, column: int) -> bool:
        return column == 0 if self.header else column % 2 == 0

    def as_text(self, width: int = _WIDTH) -> str:
        """Return aligned plain text, stretched to a width if it is narrower."""
        widths = [max(map(len, column)) for column in zip(*self.data, strict=True)]
        spare = max(0, width - sum(widths) - 2 * (len(widths) - 1))
        stretchy = [j for j in range(len(widths)) if not self._is_name(j)]
        for place, j in enumerate(stretchy):
            widths[j] += (spare + place) // len(stretchy)
        lines = [
            "  ".join(
                cell.ljust(w) if self._is_name(j) else cell.rjust(w)
                for j, (cell, w) in enumerate(zip(row, widths, strict=True))
            )
            for row in self.data
        ]
        if self.header:
            lines.insert(1, "-" * len(lines[0]))
        return "\n".join(line.rstrip() for line in ([self.title] if self.title else []) + lines)

    def as_html(self) -> str:
        """Return an HTML table."""
        rows = [f"<caption>{_html(self.title)}</caption>"] if self.title else []
        for i, row in enumerate(self.data):
            cells = ""
            for j, cell in enumerate(row):
                tag = "th" if self._is_name(j) or (self.header and i == 0) else "td"
                side = "left" if self._is_name(j) else "right"
                cells += f'<{tag} style="text-align: {side}">{_html(cell)}</{tag}>'
            rows.append(f"<tr>{cells}</tr>")
        return "\n".join(["<table>", *rows, "</table>"])

    def as_latex(self) -> str:
        """Return a LaTeX tabular that needs no package."""
        sides = "".join("l" if self._is_name(j) else "r" for j in range(len(self.data[0])))
        rows = [" & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in self.data]
        if self.header:
            rows.insert(1, r"\hline")
        title = [self.title.translate(_LATEX) + r"\par"] if self.title else []
        start = [*title, rf"\begin{{tabular}}{{{sides}}}", r"\hline"]
        return "\n".join([*start, *rows, r"\hline", r"\end{tabular}"])

    def as_csv(self) -> str:
        """Return comma-separated values."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(self.data)
        return text.getvalue()

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def _html(text: str) -> str:
    # A notebook would typeset the text between two bare dollar signs.
    return html.escape(text).replace("$", "<span>$</span>")


def header_table(facts: Sequence[Line]) -> TextTable:
    """Set labelled facts in two columns."""
    cells = [(f"{name}:", number(value)) for name, value in facts]
    half = (len(cells) + 1) // 2
    cells += [("", "")] * (2 * half - len(cells))
    return TextTable([(*cells[i], *cells[half + i]) for i in range(half)], header=False)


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
        self.title, self.tables, self.notes = title, list(tables), list(notes)

    def as_text(self) -> str:
        """Return plain text."""
        width = max(len(line) for t in self.tables for line in t.as_text().splitlines())
        width = max(width, _WIDTH)
        lines = [self.title.center(width).rstrip(), "=" * width]
        for table in self.tables:
            lines += [table.as_text(width), "=" * width]
        return "\n".join(lines + [textwrap.fill(note, width) for note in self.notes])

    def as_html(self) -> str:
        """Return HTML, which is what a notebook shows."""
        tables = [table.as_html() for table in self.tables]
        notes = [f"<p>{_html(note)}</p>" for note in self.notes]
        return "\n".join(["<div>", f"<h4>{_html(self.title)}</h4>", *tables, *notes, "</div>"])

    def as_latex(self) -> str:
        """Return LaTeX that needs no package."""
        parts = [rf"\textbf{{{self.title.translate(_LATEX)}}}"]
        parts += [table.as_latex() for table in self.tables]
        parts += [rf"{{\small {note.translate(_LATEX)}}}" for note in self.notes]
        return "\\begin{center}\n" + "\n\\par\\medskip\n".join(parts) + "\n\\end{center}"

    def as_csv(self) -> str:
        """Return the tables as comma-separated values."""
        return "\n".join(table.as_csv() for table in self.tables)

    def __call__(self) -> "Summary":
        """Return the summary: it is a method in statsmodels and a property in linearmodels."""
        return self

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
