"""Blocks and figures as one HTML page that needs no other file."""

from __future__ import annotations

import base64
import importlib.util
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from html import escape as quote
from typing import Any, cast

from .blocks import Block, Heading
from .markup import as_html
from .plotting import rendered

_STYLE = """
:root { color-scheme: light dark }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 56em; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.7em; margin-bottom: .3em }
h2 { font-size: 1.2em; margin: 1.6em 0 .4em; border-bottom: 1px solid #8886; break-after: avoid }
nav, footer { font-size: .85em } nav a { margin-right: .8em; white-space: nowrap }
footer { margin-top: 3em; opacity: .7 }
section > div { max-width: none !important; overflow-x: auto; overflow-wrap: break-word }
figure { margin: .8em 0 } figure, table { break-inside: avoid }
img { max-width: 100%; height: auto; background: white; border-radius: 3px }
@media print {
  :root { color-scheme: light } body { font-size: 9.5pt; margin: 0; max-width: none }
  nav { display: none } section > div { overflow: visible }
  img { zoom: .75 } table { font-size: .92em !important }
  @page { margin: 18mm }
}
"""
# The page may load nothing and run nothing, whatever the users' text holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DOTS_PER_INCH = 150
Plot = Callable[[], Any]
"""Draws a new figure, and gives its axes."""


@dataclass(frozen=True)
class Picture:
    """A figure as a PNG, with the words that stand for it."""

    png: bytes
    inches: float
    description: str

    @classmethod
    def of(cls, plot: Plot) -> Picture:
        png, ax = rendered(plot, "png", _DOTS_PER_INCH)
        title = ax.get_title(loc="left") or ax.get_title()
        return cls(png, ax.figure.get_figwidth(), " ".join(title.split()))


@dataclass(frozen=True)
class Section:
    heading: Heading
    blocks: Sequence[Block]
    pictures: Sequence[Picture] = ()

    def illustrated(self, plots: Sequence[Plot]) -> Section:
        return replace(self, pictures=list(map(Picture.of, plots))) if can_draw() else self


def can_draw() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def sections_of(blocks: Sequence[Block]) -> list[Section]:
    """The blocks under each heading."""
    starts = [k for k, block in enumerate(blocks) if isinstance(block, Heading)]
    return [
        Section(cast(Heading, blocks[start]), blocks[start + 1 : end])
        for start, end in zip(starts, [*starts[1:], len(blocks)], strict=True)
    ]


def page(title: str, lead: Sequence[Block], sections: Sequence[Section], footer: str) -> str:
    """`lead` stands under the title, before any section."""
    links = (f'<a href="#s{k}">{quote(each.heading.text)}</a>' for k, each in enumerate(sections))
    parts = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{quote(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{quote(title)}</h1>\n<nav>{' '.join(links)}</nav>",
        as_html("", lead),
    ]
    for k, section in enumerate(sections):
        parts += [
            f'<section id="s{k}">\n<h2>{quote(section.heading.text)}</h2>',
            as_html("", section.blocks),
            *map(_figure, section.pictures),
            "</section>",
        ]
    return "\n".join([*parts, f"<footer>{quote(footer)}</footer>\n</body>\n</html>\n"])


def _figure(picture: Picture) -> str:
    source = f"data:image/png;base64,{base64.b64encode(picture.png).decode()}"
    width, words = round(96 * picture.inches), quote(picture.description)
    return f'<figure><img src="{source}" width="{width}" alt="{words}"></figure>'
