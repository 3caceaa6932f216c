"""Blocks as text, HTML and LaTeX. Users' text stays text in each."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Iterator, Sequence
from html import escape as quote

from .blocks import Block, Callout, Cell, Code, Fields, Heading, Number, Paragraph, Table
from .escape import latex, one_line

WIDTH = 80
_LABEL_WIDTH = 24
# Text keeps the page's colour, and rules and tints are translucent, so dark pages work too.
_RULE = "1px solid rgba(128,128,128,.6)"
_TABLE = (
    "border-collapse:collapse;border:0;margin:.4em 0;width:auto;table-layout:auto;font-size:1em"
)
_CELL = "padding:.15em .6em;border:0;vertical-align:top;font-variant-numeric:tabular-nums"
_BOX = "margin:.5em 0;padding:.5em .8em;border-radius:3px;print-color-adjust:exact"
_CALM = f"{_BOX};border-left:5px solid #2a8fd4;background:rgba(42,143,212,.14)"
_ALERT = f"{_BOX};border-left:5px solid #e06c00;background:rgba(224,108,0,.16)"


def as_text(title: str, blocks: Sequence[Block]) -> str:
    lines = [*_wrap(title, WIDTH), "=" * WIDTH] if title else []
    for before, block in zip([Heading(title), *blocks], blocks, strict=False):
        if not isinstance(before, Heading):
            lines.append("")
        if isinstance(block, Heading):
            lines += [*_wrap(block.text, WIDTH), "-" * WIDTH]
        elif isinstance(block, Paragraph):
            lines += _wrap(block.text, WIDTH)
        elif isinstance(block, Code):
            for line in block.text.splitlines():
                indent = " " * min(len(line) - len(line.lstrip()) + 4, WIDTH // 2)
                lines += _wrap(line, WIDTH, indent)
        elif isinstance(block, Fields):
            pad = max(len(label) for label, _ in block.pairs) + 2
            for label, value in block.pairs:
                lines += _wrap(label.ljust(pad) + value, WIDTH, " " * pad)
        else:
            lines += text_table(block)
    return "\n".join(lines)


def text_table(table: Table, width: int = WIDTH) -> list[str]:
    """Long labels wrap, and columns that still do not fit go on in a second table."""
    rows = [[one_line(str(cell)) for cell in row] for row in table.all_rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    widest = max(range(table.left), key=lambda j: widths[j], default=0)
    excess = sum(widths) + 2 * (len(widths) - 1) - width
    if excess > 0 and widths[widest] > _LABEL_WIDTH:
        widths[widest] = max(widths[widest] - excess, _LABEL_WIDTH)
    widths = [
        min(each, width // 2) if excess > 0 and j != widest else each
        for j, each in enumerate(widths)
    ]
    groups = [[0]]
    for j in range(1, len(widths)):
        if len(groups[-1]) > 1 and sum(widths[k] + 2 for k in groups[-1]) + widths[j] > width:
            groups.append([0])
        groups[-1].append(j)
    lines: list[str] = []
    for group in groups:
        if lines:
            lines.append("")
        rule = ["-" * (sum(widths[j] + 2 for j in group) - 2)] if table.ruled else []
        for i, row in enumerate(rows):
            if i in (0, 1, len(table.rows) + 1):
                lines += rule
            cells = [
                [row[j]] if len(row[j]) <= widths[j] else _wrap(row[j], widths[j], "  ")
                for j in group
            ]
            for parts in itertools.zip_longest(*cells, fillvalue=""):
                aligned = (
                    part.ljust(widths[j]) if j < table.left else part.rjust(widths[j])
                    for j, part in zip(group, parts, strict=True)
                )
                lines.append("  ".join(aligned).rstrip())
        lines += rule
    return lines


def as_html(title: str, blocks: Sequence[Block]) -> str:
    # The classes keep a notebook from reading "$" in users' text as mathematics.
    parts = ['<div class="tex2jax_ignore mathjax_ignore" style="max-width:52em">']
    if title:
        parts.append(f'<h3 style="margin:.4em 0">{quote(title)}</h3>')
    for block in blocks:
        if isinstance(block, Heading):
            parts.append(f'<h4 style="margin:1.1em 0 .3em">{quote(block.text)}</h4>')
        elif isinstance(block, Paragraph):
            style = f"{_ALERT};font-weight:600" if block.alert else "margin:.4em 0"
            parts.append(f'<p style="{style}">{quote(block.text)}</p>')
        elif isinstance(block, Code):
            parts.append(
                f'<pre style="white-space:pre-wrap;font-family:monospace">{quote(block.text)}</pre>'
            )
        else:
            table = [f'<table style="{_TABLE}">', *_html_rows(block), "</table>"]
            if isinstance(block, Callout):
                table = [f'<div style="{_ALERT if block.doubtful else _CALM}">', *table, "</div>"]
            parts += table
    return "\n".join([*parts, "</div>"])


def as_latex(title: str, blocks: Sequence[Block]) -> str:
    parts = [rf"\noindent\textbf{{\large {latex(title)}}}"]
    for block in blocks:
        if isinstance(block, Heading):
            parts.append(rf"\bigskip\noindent\textbf{{{latex(block.text)}}}\nopagebreak")
        elif isinstance(block, Paragraph):
            face = r"\bfseries " if block.alert else ""
            parts.append(rf"\smallskip\noindent{{{face}{latex(block.text)}}}")
        elif isinstance(block, Code):
            for line in block.text.splitlines():
                indent = (len(line) - len(line.lstrip())) / 2
                parts.append(rf"\noindent\hspace*{{{indent}em}}{latex(line.strip())}")
        elif isinstance(block, Fields):
            rows = [_latex_row(pair) for pair in block.pairs]
            share = 0.93 - 0.0135 * max(len(label) for label, _ in block.pairs)
            spec = rf"@{{}}lp{{{share:.2f}\linewidth}}@{{}}"
            parts.append("\\smallskip\\noindent\n" + _tabular(spec, rows))
        else:
            parts.append(f"\\smallskip\\noindent{{\\small\n{latex_table(block)}}}")
    return "\n\n".join(parts) + "\n"


def latex_table(table: Table) -> str:
    lengths = [
        max(len(str(cell)) for cell in column) for column in zip(*table.all_rows, strict=True)
    ]
    spec = "".join(
        "r" if j >= table.left else r"p{0.38\linewidth}" if length > 32 else "l"
        for j, length in enumerate(lengths)
    )
    lines = [r"\toprule", _latex_row(table.header), r"\midrule", *map(_latex_row, table.rows)]
    lines += [r"\midrule", *map(_latex_row, table.footer)] if table.footer else []
    return _tabular(spec, [*lines, r"\bottomrule"])


def _tabular(spec: str, lines: Sequence[str]) -> str:
    return "\n".join([rf"\begin{{tabular}}{{{spec}}}", *lines, r"\end{tabular}"])


def _latex_row(row: Sequence[Cell]) -> str:
    return " & ".join(map(_latex_cell, row)) + r" \\"


def _latex_cell(cell: Cell) -> str:
    if not isinstance(cell, Number):
        return latex(cell)
    digits = cell.text.rstrip("*")
    stars = cell.text[len(digits) :]
    return latex(digits).replace("{-}", "$-$") + (rf"\rlap{{$^{{{stars}}}$}}" if stars else "")


def _html_rows(block: Fields | Table) -> Iterator[str]:
    if isinstance(block, Fields):
        for label, value in block.pairs:
            cells = _html_cell("th", label, True, "white-space:nowrap") + _html_cell(
                "td", value, True
            )
            yield f'<tr style="background:none">{cells}</tr>'
        return
    for i, row in enumerate(block.all_rows):
        ruled = i in (0, len(block.rows), len(block.rows) + len(block.footer))
        style = f"border-bottom:{_RULE}" if ruled else ""
        tag = "td" if i else "th"
        cells = "".join(_html_cell(tag, cell, j < block.left, style) for j, cell in enumerate(row))
        yield f'<tr style="background:none">{cells}</tr>'


def _html_cell(tag: str, cell: Cell, left: bool, style: str = "") -> str:
    align = "left" if left else "right" if tag == "th" else "right;white-space:nowrap"
    return f'<{tag} style="{_CELL};text-align:{align};{style}">{quote(str(cell))}</{tag}>'


def _wrap(line: str, width: int, indent: str = "") -> list[str]:
    wrapped = textwrap.wrap(one_line(line), width, subsequent_indent=indent, break_on_hyphens=False)
    return wrapped or [""]
