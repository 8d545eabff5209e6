"""The look of the report's figures, and their way into the page."""

import io
from base64 import b64encode
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller_core.outcomes import HIGH_MG_DL, LOW_MG_DL

INK, FAINT, IN_RANGE = "#1d2733", "#66717e", "#e7f4ec"
# Okabe and Ito's colours, which stay apart for colour-blind readers. Markers repeat the distinction.
_COLOURS = ("#0072b2", "#d55e00", "#6b6b6b", "#cc79a7", "#009e73", "#e69f00")
_MARKERS = "o^sDvP"

_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "choki",
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": FAINT,
    "legend.frameon": False,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def drawn(draw: Callable[..., Figure], *arguments: Any) -> str:
    """The figure as the address of an SVG image, which a reader can save by itself."""
    with _own_style():
        image = io.BytesIO()
        draw(*arguments).savefig(image, format="svg", metadata={"Date": None, "Creator": None, "Type": None})
    return "data:image/svg+xml;base64," + b64encode(image.getvalue()).decode()


def sheet(height_in: float, rows: int = 1, columns: int = 1, left_in: float = 0.65, **shared: Any) -> Any:
    """A page-wide figure and its grid of axes. Fixed margins draw twice as fast as a layout engine."""
    figure = Figure(figsize=(11, height_in))
    figure.subplots_adjust(left_in / 11, 0.5 / height_in, 0.985, 1 - 0.3 / height_in, 0.12, 0.14)
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def glucose_axis(axes: Axes, highest_mg_dl: float) -> None:
    axes.axhspan(LOW_MG_DL, HIGH_MG_DL, color=IN_RANGE, linewidth=0, zorder=0)
    top = max(270.0, 1.04 * highest_mg_dl)
    axes.set_yticks([70, 180, 250, *range(400, int(top), 200)])
    axes.set_ylim(0, top)


@contextmanager
def _own_style() -> Iterator[None]:
    """The user's matplotlibrc does not change the report."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield
