"""Summaries as text, HTML and LaTeX. Everything given to them is treated as plain text."""

import textwrap
from collections.abc import Sequence

from .tables import WIDTH, TextTable, html_text, latex_text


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
        width = max(longest, WIDTH)
        lines = [self.title.center(width).rstrip()] if self.title else []
        lines.append("=" * width)
        for table in self.tables:
            lines += [table.as_text(width), "=" * width]
        lines += [textwrap.fill(note, width) for note in self.notes]
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return HTML, which is what a notebook shows."""
        tables = [table.as_html() for table in self.tables]
        notes = [f"<p>{html_text(note)}</p>" for note in self.notes]
        titles = [f"<h4>{html_text(self.title)}</h4>"] if self.title else []
        return "\n".join(["<div>", *titles, *tables, *notes, "</div>"])

    def as_latex(self) -> str:
        """Return LaTeX, with the rules of the booktabs package if the document loads that."""
        parts = [rf"\textbf{{{latex_text(self.title)}}}"] if self.title else []
        parts += [table.as_latex() for table in self.tables]
        parts += [rf"{{\small {latex_text(note)}}}" for note in self.notes]
        return "\\begin{center}\n" + "\n\\par\\medskip\n".join(parts) + "\n\\end{center}"

    def as_csv(self) -> str:
        """Return the tables as comma-separated values."""
        return "\n".join(table.as_csv() for table in self.tables)

    def __call__(self) -> "Summary":
        """Return the summary: it is a method in statsmodels and a property in linearmodels."""
        return self

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


class ShownBySummary:
    """A base for what prints as its summary: text at a prompt, and HTML in a notebook."""

    def summary(self) -> Summary:
        """Return a printable report."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
