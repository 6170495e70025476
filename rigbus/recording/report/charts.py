"""A pair of axes in SVG, and the marks that go between them."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rigbus.recording.report.markup import Markup, tag
from rigbus.recording.series import Floats

_LEFT, _RIGHT, _TOP, _BOTTOM = 46, 14, 8, 22
_LETTER, _LONGEST_LABEL = 6, 26


class Chart:
    """An SVG chart of lines, bands and dots on one pair of axes.

    labels: names for the places 0, 1, 2 and so on, in place of a scale. `x_unit` is their title.
    """

    def __init__(
        self,
        size: tuple[int, int],
        x: tuple[float, float],
        y: tuple[float, float],
        x_unit: str,
        labels: Sequence[str] = (),
    ) -> None:
        self._size, self._x_unit = size, x_unit
        self._labels = [
            text if len(text) <= _LONGEST_LABEL else f"{text[:12]}…{text[-13:]}" for text in labels
        ]
        self._x, self._y = _widened(*x), _widened(*y)
        self._marks: list[Markup] = []

    def x(self, value: float) -> float:
        low, high = self._x
        return _LEFT + (float(value) - low) / (high - low) * (self._size[0] - _LEFT - _RIGHT)

    def y(self, value: float) -> float:
        low, high = self._y
        return _TOP + (high - float(value)) / (high - low) * (self._size[1] - _TOP - _BOTTOM)

    def line(self, x: Floats, y: Floats, style: str = "") -> None:
        """Draw a line, broken wherever `y` is NaN."""
        path = "".join(f"M{self._points(x[part], y[part])}h0" for part in _unbroken(y))
        self._marks.append(tag("path", d=path, class_=f"line {style}".strip()))

    def band(self, x: Floats, low: Floats, high: Floats, style: str = "") -> None:
        path = "".join(
            f"M{self._points(x[part], low[part])} {self._points(x[part][::-1], high[part][::-1])}Z"
            for part in _unbroken(low)
        )
        self._marks.append(tag("path", d=path, class_=f"band {style}".strip()))

    def dots(self, x: Floats, y: Floats, style: str = "") -> None:
        """Draw a dot for each point. Those that fall on the same spot are drawn once."""
        points = zip(x[np.isfinite(y)], y[np.isfinite(y)], strict=True)
        spots = {(round(self.x(a)), round(self.y(b))) for a, b in points}
        path = "".join(f"M{a} {b}h0" for a, b in sorted(spots))
        self._marks.append(tag("path", d=path, class_=f"dots {style}".strip()))

    def shade(self, start: float, end: float) -> None:
        left, height = self.x(start), self._size[1] - _TOP - _BOTTOM
        size = {"width": self.x(end) - left, "height": height}
        self._marks.append(tag("rect", x=left, y=_TOP, class_="shade", **size))

    def svg(self, label: str) -> Markup:
        width, height = self._size
        axes = []
        for value in _ticks(*self._y, most=5):
            y = self.y(value)
            axes.append(tag("line", x1=_LEFT, x2=width - _RIGHT, y1=y, y2=y, class_="grid"))
            axes.append(tag("text", f"{value:g}", x=_LEFT - 6, y=y + 4, text_anchor="end"))
        along = [] if self._labels else _ticks(*self._x, most=width // 60)
        for value in along:
            text = f"{value:g} {self._x_unit}" if value == along[-1] else f"{value:g}"
            axes.append(tag("text", text, x=self.x(value), y=height - 5, text_anchor="middle"))
        if self._labels:
            axes += self._label_marks()
            height += self._slant + (18 if self._x_unit else 0)
            middle = self.x(sum(self._x) / 2)
            axes.append(tag("text", self._x_unit, x=middle, y=height - 5, text_anchor="middle"))
        box = f"0 0 {width} {height}"
        return tag("svg", axes, self._marks, viewBox=box, role="img", aria_label=label)

    @property
    def _slant(self) -> int:
        """The height that the labels need, if they are too long to stand side by side; else 0."""
        longest = _LETTER * max(map(len, self._labels))
        return round(longest * 0.87) if longest > self.x(1) - self.x(0) - _LETTER else 0

    def _label_marks(self) -> Iterator[Markup]:
        for place, text in enumerate(self._labels):
            x, y = round(self.x(place)), self._size[1] - (12 if self._slant else 5)
            turned = f"rotate(-60 {x} {y})" if self._slant else None
            anchor = "end" if turned else "middle"
            yield tag("text", text, x=x, y=y, text_anchor=anchor, transform=turned)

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
