"""A pair of axes in SVG, and the marks that go between them."""

import math

import numpy as np

from rigbus.recording.report.markup import Markup, tag
from rigbus.recording.series import Floats

_LEFT, _RIGHT, _TOP, _BOTTOM = 46, 14, 8, 22


class Chart:
    """An SVG chart of lines, bands and dots on one pair of axes."""

    def __init__(
        self, size: tuple[int, int], x: tuple[float, float], y: tuple[float, float], x_unit: str
    ) -> None:
        self._size, self._x_unit = size, x_unit
        self._x, self._y = _widened(*x), _widened(*y)
        self._marks: list[Markup] = []

    def x(self, value: float) -> float:
        low, high = self._x
        return _LEFT + (float(value) - low) / (high - low) * (self._size[0] - _LEFT - _RIGHT)

    def y(self, value: float) -> float:
        low, high = self._y
        return _TOP + (high - float(value)) / (high - low) * (self._size[1] - _TOP - _BOTTOM)

    def line(self, x: Floats, y: Floats) -> None:
        """Draw a line, broken wherever `y` is NaN."""
        path = "".join(f"M{self._points(x[part], y[part])}h0" for part in _unbroken(y))
        self._marks.append(tag("path", d=path, class_="line"))

    def band(self, x: Floats, low: Floats, high: Floats) -> None:
        path = "".join(
            f"M{self._points(x[part], low[part])} {self._points(x[part][::-1], high[part][::-1])}Z"
            for part in _unbroken(low)
        )
        self._marks.append(tag("path", d=path, class_="band"))

    def dots(self, x: Floats, y: Floats) -> None:
        """Draw a dot for each point. Those that fall on the same spot are drawn once."""
        spots = {(round(self.x(a)), round(self.y(b))) for a, b in zip(x, y, strict=True)}
        path = "".join(f"M{a} {b}h0" for a, b in sorted(spots))
        self._marks.append(tag("path", d=path, class_="dots"))

    def svg(self, label: str) -> Markup:
        width, height = self._size
        axes = []
        for value in _ticks(*self._y, most=5):
            y = self.y(value)
            axes.append(tag("line", x1=_LEFT, x2=width - _RIGHT, y1=y, y2=y, class_="grid"))
            axes.append(tag("text", f"{value:g}", x=_LEFT - 6, y=y + 4, text_anchor="end"))
        along = _ticks(*self._x, most=width // 60)
        for value in along:
            text = f"{value:g} {self._x_unit}" if value == along[-1] else f"{value:g}"
            axes.append(tag("text", text, x=self.x(value), y=height - 5, text_anchor="middle"))
        box = f"0 0 {width} {height}"
        return tag("svg", axes, self._marks, viewBox=box, role="img", aria_label=label)

    def _points(self, x: Floats, y: Floats) -> str:
        return " ".join(f"{self.x(a):.1f},{self.y(b):.1f}" for a, b in zip(x, y, strict=True))


def _widened(low: float, high: float) -> tuple[float, float]:
    if high - low > 1e-9 * max(abs(low), abs(high), 1e-9):
        return low, high
    return low - max(abs(low) * 0.1, 1), high + max(abs(high) * 0.1, 1)


def _ticks(low: float, high: float, most: int) -> list[float]:
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(power * f for f in (1, 2, 5, 10, 20) if (high - low) / (power * f) <= most)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]


def _unbroken(values: Floats) -> list[slice]:
    edges = np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False))
    return [slice(start, end) for start, end in edges.reshape(-1, 2)]
