"""The report's building blocks. All text passes through ``escape`` here."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from html import escape

import matplotlib
import pandas as pd

from pgre.display import figure
from pgre.plot.canvas import unmanaged_axes

GENERATOR = '<meta name="generator" content="pgre">'

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 58rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { margin-bottom: .3rem } h2 { margin-top: 2.5rem; border-bottom: 1px solid #d8dde4 }
img { max-width: 100% } .pair img { width: 49%; min-width: 19rem; vertical-align: top }
.scroll { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; width: 100%; font-size: .88rem }
th, td { text-align: left; vertical-align: top; padding: .3rem .6rem;
         border-bottom: 1px solid #e6e9ee }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap }
.good, .doubt { padding: .7rem 1rem; border-left: 4px solid }
.good { background: #edf7ee; border-color: #2e7d32 }
.doubt { background: #fff6e5; border-color: #d6600f }
summary { cursor: pointer; color: #2166ac }
"""


def page(title: str, parts: Iterable[str]) -> str:
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">{GENERATOR}'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n" + "\n".join(parts) + "\n</body></html>\n"
    )


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>'


def bullets(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"


def folded(summary: str, content: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{content}</details>"


def side_by_side(images: Iterable[str]) -> str:
    return f'<div class="pair">{" ".join(images)}</div>'


def table(rows: pd.DataFrame, **formats: str) -> str:
    """Write a table; ``formats`` gives columns of numbers a format of their own."""
    styles = [' class="number"' * pd.api.types.is_numeric_dtype(kind) for kind in rows.dtypes]

    def row(tag: str, cells: Iterable[str]) -> str:
        styled = zip(styles, map(escape, cells), strict=True)
        return f"<tr>{''.join(f'<{tag}{style}>{cell}</{tag}>' for style, cell in styled)}</tr>"

    specs = [formats.get(column) for column in rows.columns]
    head = row("th", (column.replace("_", " ") for column in rows.columns))
    body = (row("td", map(_cell, values, specs)) for values in rows.itertuples(index=False))
    return f'<div class="scroll"><table>{head}{"".join(body)}</table></div>'


def image(description: str, size: tuple[float, float], draw: Callable[..., object]) -> str:
    """Embed a plot. Its text is left to the browser, which has fonts for every script."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rc("svg", fonttype="none", hashsalt="pgre")
        matplotlib.rc("text", usetex=False)
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        canvas, axes = unmanaged_axes(size)
        draw(ax=axes)
        svg = io.BytesIO()
        canvas.savefig(svg, format="svg", metadata={"Date": None}, bbox_inches="tight")
    data = base64.b64encode(svg.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'


def _cell(value: object, spec: str | None) -> str:
    if isinstance(value, list):
        return "; ".join(value)
    if isinstance(value, float):
        return "" if pd.isna(value) else format(value, spec) if spec else figure(value)
    return str(value)
