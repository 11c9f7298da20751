"""One look for every figure, and the one way from a drawing to SVG."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any
from xml.sax.saxutils import escape

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from pathwise.arrays import Floats
from pathwise.reports.wording import number

# Okabe and Ito's colours, which colour-blind readers can tell apart. Dashes and markers do the same for print.
BLUE, ORANGE = "#0072b2", "#d55e00"
COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#1b2733", "#8c6d31")
DASHES: tuple[Any, ...] = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 1.5, 1, 1.5)), (0, (9, 2)), (0, (3, 1, 1, 1, 1, 1)))
MARKERS = "osD^v"
INK, MUTED, FAINT, BAND = "#1b2733", "#566573", "#b9c4ce", "#f0f3f6"

STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",  # text stays text: searchable, small, and in the reader's fonts
    "svg.hashsalt": "pathwise",  # the same figure gives the same bytes
    "text.parse_math": False,  # a column's name may hold dollar signs
    "font.sans-serif": ["Helvetica Neue", "Liberation Sans", "Arial", "DejaVu Sans"],
    "font.size": 11,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": FAINT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e9edf1",
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "xtick.labelsize": 10,
    "ytick.labelsize": 10,
    "lines.linewidth": 1.8,
    "legend.fontsize": 10,
    "legend.edgecolor": "none",
    "legend.framealpha": 0.85,
}
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

# The reader's browser supplies the glyphs, so one that the server's fonts lack is no fault.
warnings.filterwarnings("ignore", "Glyph .* missing from")
_drawing = threading.Lock()  # Matplotlib's settings and font cache are global


def to_svg(title: str, draw: Callable[[Axes], None], size: tuple[float, float]) -> bytes:
    stream = io.StringIO()
    with _drawing, matplotlib.rc_context(STYLE):
        figure = Figure(size, layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(stream, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    opening, _, rest = stream.getvalue().partition("<svg")[2].partition(">")
    return NOT_XML.sub("\ufffd", f'<svg role="img"{opening}><title>{escape(title)}</title>{rest}').encode()


def short(name: str, most: int = 28) -> str:
    """Cut a long name in the middle, since related columns differ at either end."""
    name = " ".join(name.split())
    return name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-(most // 2) :]}"


def line_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def legend(axes: Axes, entries: Sequence[tuple[Artist, str]], **placement: Any) -> None:
    """Entries are passed by hand, because Matplotlib would skip a name that starts with an underscore."""
    axes.legend([artist for artist, _ in entries], [label for _, label in entries], **placement)


def legend_above(axes: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    columns = 3 if sum(len(label) for _, label in entries[:3]) < 0.9 * characters_across(axes) else 2
    legend(
        axes,
        entries,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        borderaxespad=0,
        columnspacing=1,
        handlelength=1.7,
    )


def characters_across(axes: Axes) -> float:
    """About how many characters of small text fit in a line along the plot."""
    return 11 * float(axes.figure.bbox.width / axes.figure.dpi - 0.8)


def plain_ticks() -> FuncFormatter:
    return FuncFormatter(lambda value, _: number(float(value)))


def logarithmic(axes: Axes, strengths: Floats) -> None:
    """A penalty axis that falls to the right, with room for a grid that ends in 0."""
    positive = strengths[strengths > 0]
    if len(positive) < len(strengths):
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(positive.min(initial=1))), linscale=0.5)
    else:
        axes.set_xscale("log")
        decades = np.log10(positive.max() / positive.min())
        subs = (1,) if decades > 2.2 else (1, 3) if decades > 1.2 else (1, 2, 5)
        axes.xaxis.set_major_locator(LogLocator(subs=subs, numticks=7))
    axes.xaxis.set_major_formatter(plain_ticks())
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_inverted(True)


def say(axes: Axes, message: str) -> None:
    """Stand in for a figure that has nothing to show."""
    axes.text(0.5, 0.5, message, ha="center", va="center", color=MUTED, transform=axes.transAxes)
    axes.set_axis_off()
