"""Tables as text, HTML and LaTeX. Everything given to them is treated as plain text."""

import csv
import io
import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from .numbers import decimals_for, fixed, number

# A line in the head of a summary: a label and its value.
Line = tuple[str, Any]

# A summary is at least this wide, which fits a terminal of 80 columns.
WIDTH = 78
_COLUMN_GAP = "  "

_LATEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    # After a row's closing \\, a bracket or a star would be read as its argument.
    | {"[": "{[}", "]": "{]}", "*": "{*}", "\n": " "}
)
# pdflatex knows accented letters, but these only by name.
_SYMBOL_NAMES = """
    α alpha β beta γ gamma δ delta ε epsilon ζ zeta η eta θ theta ι iota κ kappa λ lambda μ mu ν nu
    ξ xi π pi ρ rho σ sigma τ tau υ upsilon φ phi χ chi ψ psi ω omega Γ Gamma Δ Delta Θ Theta
    Λ Lambda Ξ Xi Π Pi Σ Sigma Φ Phi Ψ Psi Ω Omega ≤ leq ≥ geq ≠ neq ≈ approx ∞ infty ∆ Delta
""".split()  # noqa: RUF001, SIM905
_LATEX_SYMBOLS = {
    ord(symbol): f"$\\{name}$"
    for symbol, name in zip(_SYMBOL_NAMES[::2], _SYMBOL_NAMES[1::2], strict=True)
}
_NEGATIVE_NUMBER = re.compile(r"(?<![\w.])-(?=\d|inf)")
# Without the booktabs package these define its rules, so that any document can take a table.
_LATEX_RULES = "".join(
    rf"\providecommand{{\{rule}rule}}{{\hline}}" for rule in ("top", "mid", "bottom")
)


class Hanging(NamedTuple):
    """A number with a suffix, such as stars, that hangs past the column's right edge."""

    text: str
    suffix: str


def _cells(column: Sequence[Any]) -> list[Hanging]:
    """Return a column's cells. Its floats all get the same decimals."""
    decimals = decimals_for(cell for cell in column if isinstance(cell, float))
    return [
        cell
        if isinstance(cell, Hanging)
        else Hanging(fixed(cell, decimals) if isinstance(cell, float) else number(cell), "")
        for cell in column
    ]


class TextTable:
    """Rows of text; the first column holds names and the others numbers."""

    def __init__(
        self,
        rows: Sequence[Sequence[Any]],
        header: bool | int = True,
        title: str = "",
        rules: Collection[int] = (),
    ) -> None:
        """Take the number of rows in the `header`, and the rows that have `rules` over them."""
        columns = [_cells(column) for column in zip(*rows, strict=True)]
        cells = list(zip(*columns, strict=True))
        self.data = [["".join(cell) for cell in row] for row in cells]
        self._suffixes = {
            (i, j): cell.suffix
            for i, row in enumerate(cells)
            for j, cell in enumerate(row)
            if cell.suffix
        }
        self._rules = {int(header), *rules} - {0, len(rows)}
        self.header = header
        self.title = title

    @property
    def _rows(self) -> list[list[Hanging]]:
        """The cells of `data`, which the user may have edited, with their suffixes apart."""

        def split(text: str, suffix: str) -> Hanging:
            return Hanging(text.removesuffix(suffix), suffix if text.endswith(suffix) else "")

        return [
            [split(text, self._suffixes.get((i, j), "")) for j, text in enumerate(row)]
            for i, row in enumerate(self.data)
        ]

    def _is_name(self, column: int) -> bool:
        """Tell whether a column holds names. Without a header, names and values alternate."""
        if self.header:
            return column == 0
        return column % 2 == 0

    def _overhangs(self) -> list[int]:
        """Return the length of each column's longest suffix."""
        return [
            max(len(cell.suffix) for cell in column) for column in zip(*self._rows, strict=True)
        ]

    def _column_widths(self, padded: list[list[str]], width: int) -> list[int]:
        """Fit each column to its cells, and share the rest of `width` among those of numbers."""
        widths = [max(map(_shown_width, column)) for column in zip(*padded, strict=True)]
        needed = sum(widths) + len(_COLUMN_GAP) * (len(widths) - 1)
        spare = max(0, width - needed)
        number_columns = [j for j in range(len(widths)) if not self._is_name(j)]
        for rank, j in enumerate(number_columns):
            # Adding the rank gives the remainder of the division to the last columns.
            widths[j] += (spare + rank) // len(number_columns)
        return widths

    def as_text(self, width: int = WIDTH) -> str:
        """Return aligned plain text, stretched to a width if it is narrower."""
        overhangs = self._overhangs()
        padded = [
            [
                " ".join(cell.text.splitlines()) + cell.suffix.ljust(overhangs[j])
                for j, cell in enumerate(row)
            ]
            for row in self._rows
        ]
        widths = self._column_widths(padded, width)
        lines = [self.title] if self.title else []
        for i, row in enumerate(padded):
            if i in self._rules:
                lines.append("-" * (sum(widths) + len(_COLUMN_GAP) * (len(widths) - 1)))
            fills = [" " * (widths[j] - _shown_width(cell)) for j, cell in enumerate(row)]
            cells = [
                cell + fills[j] if self._is_name(j) else fills[j] + cell
                for j, cell in enumerate(row)
            ]
            lines.append(_COLUMN_GAP.join(cells).rstrip())
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return an HTML table."""
        overhangs = self._overhangs()
        lines = ["<table>"]
        if self.title:
            lines.append(f"<caption>{html_text(self.title)}</caption>")
        for i, row in enumerate(self._rows):
            rule = "; border-top: 1px solid" if i in self._rules else ""
            cells = ""
            for j, cell in enumerate(row):
                tag = "th" if i < self.header or self._is_name(j) else "td"
                side = "left" if self._is_name(j) else "right"
                text = html_text(cell.text)
                if overhangs[j]:
                    style = f"display: inline-block; width: {overhangs[j]}ch; text-align: left"
                    text += f'<span style="{style}">{html_text(cell.suffix)}</span>'
                cells += f'<{tag} style="text-align: {side}{rule}">{text}</{tag}>'
            lines.append(f"<tr>{cells}</tr>")
        lines.append("</table>")
        return "\n".join(lines)

    def _latex_cell(self, cell: Hanging, column: int) -> str:
        text = latex_text(cell.text)
        if not self._is_name(column):
            text = _NEGATIVE_NUMBER.sub("$-$", text)
        if set(cell.suffix) == {"*"}:
            return rf"{text}\rlap{{$^{{{cell.suffix}}}$}}"
        return rf"{text}\rlap{{{latex_text(cell.suffix)}}}" if cell.suffix else text

    def as_latex(self) -> str:
        """Return a LaTeX tabular, with the rules of the booktabs package if that is loaded."""
        sides = ""
        for j, overhang in enumerate(self._overhangs()):
            sides += "l" if self._is_name(j) else "r"
            if overhang:
                sides += rf"@{{\hspace{{{1 + overhang / 3:.1f}em}}}}"
        lines = [latex_text(self.title) + r"\par"] if self.title else []
        lines += [_LATEX_RULES, rf"\begin{{tabular}}{{{sides}}}", r"\toprule"]
        for i, row in enumerate(self._rows):
            if i in self._rules:
                lines.append(r"\midrule")
            lines.append(" & ".join(map(self._latex_cell, row, range(len(row)))) + r" \\")
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])

    def as_csv(self) -> str:
        """Return comma-separated values."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(self.data)
        return text.getvalue()

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_rules" not in state:  # as in the pickles of the first releases
            state = vars(TextTable(state["data"], state["header"], state["title"]))
        vars(self).update(state)

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def _shown_width(text: str) -> int:
    """Return the places that text takes in a terminal, where an East Asian character takes two."""
    if text.isascii():
        return len(text)
    from unicodedata import combining, east_asian_width

    return sum(0 if combining(c) else 2 if east_asian_width(c) in "WF" else 1 for c in text)


def html_text(text: str) -> str:
    """Escape text for HTML. A notebook would also typeset what lies between two dollar signs."""
    import html

    return html.escape(text).replace("$", "<span>$</span>")


def latex_text(text: str) -> str:
    """Escape text for LaTeX."""
    escaped = text.translate(_LATEX_ESCAPES)
    return escaped if escaped.isascii() else escaped.translate(_LATEX_SYMBOLS)


def header_table(lines: Sequence[Line]) -> TextTable:
    """Lay out labelled values in two columns, filling the left one first."""
    pairs = [(f"{label}:", number(value)) for label, value in lines]
    if len(pairs) % 2 == 1:
        pairs.append(("", ""))
    half = len(pairs) // 2
    rows = [left + right for left, right in zip(pairs[:half], pairs[half:], strict=True)]
    return TextTable(rows, header=False)
