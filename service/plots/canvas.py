"""A matplotlib figure in the dashboard's colours, rendered to SVG or PNG."""

import gc
import io
import re
import warnings
from collections.abc import Callable, Sequence
from math import ceil
from threading import Lock
from typing import NamedTuple

import matplotlib
from matplotlib.artist import Artist
from matplotlib.figure import Figure

_PIXELS_PER_INCH, _PIXELS_PER_CHARACTER, _ROW_PIXELS = 96, 7.5, 19
_NOT_XML = re.compile(r"[\x00-\x1f\x7f-\x9f\ufffe\uffff]")
_DASHES = "-", "--", ":", "-."
_render_lock = Lock()  # matplotlib's fonts are shared by all threads

matplotlib.rcParams.update(
    {
        "text.parse_math": False,  # a name may hold $x^$
        "svg.fonttype": "none",
        "svg.hashsalt": "pso",
        "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
        "font.size": 9,
    }
)
warnings.filterwarnings("ignore", "Glyph .* missing from font")  # a PNG shows a box instead


class Theme(NamedTuple):
    background: str
    text: str
    muted: str
    grid: str
    colours: Sequence[str]


THEMES = {
    "light": Theme(
        "#ffffff",
        "#1c2330",
        "#5b6577",
        "#e4e7ec",
        ["#2563eb", "#e8710a", "#12925f", "#d6336c", "#8b5cf6", "#0e9bb5", "#a16207", "#64748b"],
    ),
    "dark": Theme(
        "#181d26",
        "#e6e9ef",
        "#9aa4b5",
        "#2b3340",
        ["#6ea8fe", "#ffa552", "#4cd19b", "#ff7aa8", "#b79cff", "#4fd1e8", "#e3c04d", "#a8b3c4"],
    ),
}


class Canvas:
    def __init__(self, theme: str, width: int) -> None:
        self.theme, self.width = THEMES[theme], width
        self._figure = Figure(facecolor=self.theme.background, layout="constrained")
        self.axes = self._figure.add_subplot(facecolor=self.theme.background, axisbelow=True)
        self.axes.grid(color=self.theme.grid)
        self.axes.spines[:].set_visible(False)
        self.axes.tick_params(length=0, labelcolor=self.theme.muted)
        for axis in (self.axes.xaxis, self.axes.yaxis):
            axis.label.set_color(self.theme.muted)
        self.height = max(width // 2, 260)

    @property
    def x_ticks(self) -> int:
        return max(self.width // 130, 3)

    def colour(self, series: int) -> str:
        return self.theme.colours[series % len(self.theme.colours)]

    def dashes(self, series: int) -> str:
        return _DASHES[series // len(self.theme.colours) % len(_DASHES)]

    def shorten(self, text: str, fraction: float = 0.95) -> str:
        """Fit text into a fraction of the width. Keep its end, where names often differ."""
        text, limit = (
            _NOT_XML.sub(" ", text),
            max(int(fraction * self.width / _PIXELS_PER_CHARACTER), 4),
        )
        return text if len(text) <= limit else f"{text[: limit // 2]}…{text[1 - limit // 2 :]}"

    def title(self, text: str) -> None:
        self._figure.suptitle(self.shorten(text), x=0.01, ha="left", color=self.theme.text, size=10)

    def legend(self, artists: Sequence[Artist], names: Sequence[str]) -> None:
        labels = [self.shorten(name, 0.7) for name in names]
        entry_pixels = max(map(len, labels)) * _PIXELS_PER_CHARACTER + 55
        columns = max(int(self.width / entry_pixels), 1)
        self.height += _ROW_PIXELS * ceil(len(labels) / columns)
        options = {"frameon": False, "labelcolor": self.theme.text, "ncols": columns}
        self._figure.legend(artists, labels, loc="outside lower center", **options)

    def show_message(self, text: str) -> None:
        """Show text in place of a chart."""
        self.axes.set_axis_off()
        self.axes.text(0.5, 0.5, text, ha="center", color=self.theme.muted, size=10)

    def save(self, format: str) -> bytes:
        self._figure.set_size_inches(self.width / _PIXELS_PER_INCH, self.height / _PIXELS_PER_INCH)
        image, metadata = io.BytesIO(), {"Date": None} if format == "svg" else {}
        self._figure.savefig(image, format=format, dpi=2 * _PIXELS_PER_INCH, metadata=metadata)
        return image.getvalue()


Drawing = Callable[[Canvas], None]


def render(draw: Drawing, title: str, format: str, theme: str, width: int) -> bytes:
    with _render_lock:
        canvas = Canvas(theme, width)
        canvas.title(title)
        draw(canvas)
        image = canvas.save(format)
        # A figure is full of reference cycles, and holds megabytes that the collector cannot see.
        del canvas
        gc.collect()
        return image
