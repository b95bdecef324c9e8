"""What all pictures share: the dispatch, styles that survive greyscale, bands and labels."""

from collections.abc import Callable, Iterable, Mapping
from functools import singledispatch
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bayes_pm.arguments import interval_limits
from bayes_pm.display import per
from bayes_pm.errors import InputError

FIGURE_SIZE = (7.2, 4.0)
_COLOURS = ("#1f4e79", "#c55a11", "#3a7d44", "#7b3294", "#555555", "#b2182b")
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = ("o", "s", "^", "D", "v", "P", "X")


@singledispatch
def draw(result: Any, ax: Axes, **options: Any) -> Axes:
    """Draw a result on the axes. Modules add kinds of result with ``@draw.register(Class)``."""
    raise InputError(f"{type(result).__name__} has no plot. Plot a result of bayes_pm.")


def choose(kind: str, pictures: Mapping[str, Callable[..., Axes]]) -> Callable[..., Axes]:
    """Return the picture of this kind, or refuse with the kinds there are."""
    if kind not in pictures:
        raise InputError(f"There is no plot of kind {kind!r}. Choose from: {', '.join(pictures)}.")
    return pictures[kind]


def style(series: int) -> dict[str, Any]:
    """Return a colour and a line style, each of which tells a series apart by itself."""
    return {"color": _COLOURS[series % len(_COLOURS)], "linestyle": _LINES[series % len(_LINES)]}


def marker(series: int) -> str:
    return _MARKERS[series % len(_MARKERS)]


def plain(text: object) -> str:
    """Keep Matplotlib from reading a user's text as mathematics, or hiding it from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{escaped}" if escaped.startswith("_") else escaped


def time_label(quantity: str, time_unit: str | None) -> str:
    """Return an axis label such as ``Interval (days)``."""
    return f"{quantity} ({plain(time_unit or 'time units')})"


def rate_label(quantity: str, time_unit: str | None) -> str:
    """Return an axis label such as ``Cost per day``."""
    return f"{quantity} {plain(per(time_unit))}"


def label_rows(ax: Axes, labels: Iterable[object], **options: Any) -> None:
    """Name the rows 0, 1, ... of a chart, from the top down."""
    texts = [plain(label) for label in labels]
    ax.set_yticks(range(len(texts)), texts, **options)
    ax.set_ylim(len(texts) - 0.4, -0.6)


def band(
    ax: Axes,
    x: ArrayLike,
    draws: ArrayLike,
    ci_prob: float,
    *,
    series: int = 0,
    label: str | None = "interval",
    **options: Any,
) -> None:
    """Shade the equal-tailed interval of draws, which have a row for each draw."""
    low, high = np.quantile(
        np.asarray(draws), interval_limits(ci_prob), axis=0, method="inverted_cdf"
    )
    text = None if label is None else f"{100 * ci_prob:g}% {label}"
    colour = style(series)["color"]
    ax.fill_between(x, low, high, color=colour, alpha=0.22, linewidth=0, label=text, **options)
