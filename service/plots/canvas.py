"""A matplotlib figure in the dashboard's colours, rendered to SVG or PNG."""

import gc
import io
import warnings
from collections.abc import Callable, Sequence
from math import ceil
from threading import Lock
from typing import Any, NamedTuple

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.text import Text

from service.plots.scale import MARGIN, PIXELS_PER_CHARACTER, Scale
from service.titles import shortened, shortened_apart

_PIXELS_PER_INCH, _ROW_PIXELS = 96, 19
_MARGIN_PIXELS = 90  # about what the labels and the title take from the length of an axis
_RESOLUTIONS = {"png": 2, "svg": 1.25}  # in an SVG, this is only for crowds of points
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
        self.axes = self._styled(self._figure.add_subplot())
        self.height = max(width // 2, 300)
        self.top = 14  # the pixels above the chart
        self._title: Text | None = None
        self._rules: list[tuple[Any, str]] | None = None  # they exist once `use_pixels` is called

    def stacked(self, shares: Sequence[float], height: int) -> list[Axes]:
        """Replace the axes with several, one above the other, that have these shares of it."""
        self.axes.remove()
        grid = self._figure.add_gridspec(len(shares), height_ratios=shares)
        panels = [self._styled(self._figure.add_subplot(grid[i])) for i in range(len(shares))]
        self._figure.align_ylabels(panels)
        self.axes, self.height = panels[0], height + _MARGIN_PIXELS
        return panels

    def _styled(self, axes: Axes) -> Axes:
        axes.set(facecolor=self.theme.background, axisbelow=True)
        axes.grid(color=self.theme.grid)
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0, labelcolor=self.theme.muted)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_color(self.theme.muted)
        return axes

    def set_x(self, scale: Scale, name: str, pixels: float | None = None) -> Scale:
        ticks = scale.ticks(pixels or self.width - _MARGIN_PIXELS, horizontal=True)
        self.axes.set_xticks([tick.position for tick in ticks], [tick.text for tick in ticks])
        self.axes.set(xlim=(-MARGIN, 1 + MARGIN), xlabel=self.shorten(scale.label(name), 0.9))
        return scale

    def set_y(self, scale: Scale, name: str) -> Scale:
        ticks = scale.ticks(self.height - _MARGIN_PIXELS, horizontal=False)
        self.axes.set_yticks([tick.position for tick in ticks], [tick.text for tick in ticks])
        label = self.shorten(scale.label(name), self.height / self.width)
        self.axes.set(ylim=(-MARGIN, 1 + MARGIN), ylabel=label)
        return scale

    def use_pixels(self, height: float) -> None:
        """Have the axes fill the figure, from the top left, for `write` and `rule`."""
        self._figure.set_layout_engine(None)
        self.axes.set_axis_off()
        self.axes.set_position((0, 0, 1, 1))
        self.height, self._rules = ceil(height), []

    def write(
        self,
        x: Any,
        y: Any,
        text: str,
        *,
        ha: str = "center",
        strong: bool = False,
        over_lines: bool = False,
        is_turned: bool = False,
    ) -> None:
        colour = self.theme.text if strong or over_lines else self.theme.muted
        backing = {"facecolor": self.theme.background, "alpha": 0.8, "linewidth": 0, "pad": 1}
        placing = {"va": "top", "rotation": 90} if is_turned else {"va": "center"}
        self.axes.text(
            x, y, text, placing, ha=ha, color=colour, bbox=backing if over_lines else None
        )

    def rule(self, x0: Any, y0: Any, x1: Any, y1: Any, *, strong: bool = False) -> None:
        assert self._rules is not None, "`use_pixels` comes first"
        self._rules.append(([(x0, y0), (x1, y1)], self.theme.muted if strong else self.theme.grid))

    def colour(self, series: int) -> str:
        return self.theme.colours[series % len(self.theme.colours)]

    def dashes(self, series: int) -> str:
        return _DASHES[series // len(self.theme.colours) % len(_DASHES)]

    def shorten(self, text: str, fraction: float = 0.95) -> str:
        """Fit text into a fraction of the width."""
        return shortened(text, fraction * self.width / PIXELS_PER_CHARACTER)

    def shorten_apart(self, names: Sequence[str], fraction: float) -> list[str]:
        return shortened_apart(names, fraction * self.width / PIXELS_PER_CHARACTER)

    def title(self, text: str) -> None:
        options = {"x": 0.01, "ha": "left", "color": self.theme.text, "size": 10}
        self._title = self._figure.suptitle(self.shorten(text, 0.9), **options)
        self.top += 22

    def legend(self, artists: Sequence[Artist], names: Sequence[str], note: str = "") -> None:
        labels = self.shorten_apart(names, 0.7)
        entry_pixels = max(map(len, labels)) * PIXELS_PER_CHARACTER + 55
        columns = max(int(self.width / entry_pixels), 1)
        self.height += _ROW_PIXELS * (ceil(len(labels) / columns) + bool(note)) + 8
        options = {"frameon": False, "labelcolor": self.theme.text, "ncols": columns}
        legend = self._figure.legend(artists, labels, loc="outside lower center", **options)
        legend.set_title(self.shorten(note))
        legend.get_title().set_color(self.theme.muted)

    def show_message(self, text: str) -> None:
        """Show text in place of a chart."""
        self.axes.set_axis_off()
        self.axes.text(0.5, 0.5, text, ha="center", color=self.theme.muted, size=10, wrap=True)
        self.height = 140

    def save(self, format: str) -> bytes:
        if self._rules is not None:
            segments, colours = [each for each, _ in self._rules], [each for _, each in self._rules]
            self.axes.add_collection(
                LineCollection(segments, colors=colours, linewidths=0.8, zorder=1)
            )
            self.axes.set(xlim=(0, self.width), ylim=(self.height, 0))
            if self._title:
                self._title.set_y(1 - 5 / self.height)
        self._figure.set_size_inches(self.width / _PIXELS_PER_INCH, self.height / _PIXELS_PER_INCH)
        # `savefig` would draw everything twice if it had to apply the layout itself.
        if layout := self._figure.get_layout_engine():
            layout.execute(self._figure)
            self._figure.set_layout_engine(None)
        image, metadata = io.BytesIO(), {"Date": None} if format == "svg" else {}
        dpi = _RESOLUTIONS[format] * _PIXELS_PER_INCH
        self._figure.savefig(image, format=format, dpi=dpi, metadata=metadata)
        return image.getvalue()


Drawing = Callable[[Canvas], None]


def render(draw: Drawing, title: str, format: str, theme: str, width: int) -> bytes:
    with _render_lock:
        canvas = Canvas(theme, width)
        if title:
            canvas.title(title)
        draw(canvas)
        image = canvas.save(format)
        # A figure is full of reference cycles, and holds megabytes that the collector cannot see.
        del canvas
        gc.collect()
        return image
