"""Small SVG charts for the report, which needs no plotting library."""

import html
import math
from collections.abc import Sequence

import numpy as np

_HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 230, 64, 16, 10, 42
_PIXEL = 3  # dots closer than this are drawn once, which bounds a chart's size


class Scale:
    """Maps the range of some values onto pixels."""

    def __init__(
        self, values: np.ndarray, *, log: bool = False, labels: Sequence[str] | None = None
    ) -> None:
        self.log, self.labels = log, labels
        warped = self._warp(values)
        warped = warped[np.isfinite(warped)]
        low, high = (warped.min(), warped.max()) if len(warped) else (0.0, 1.0)
        margin = (high / 25 - low / 25) or abs(low) / 10 or 1.0
        self.low, self.high = (-0.5, len(labels) - 0.5) if labels else (low - margin, high + margin)

    def _warp(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log10(values) if self.log else np.clip(values, -1e307, 1e307)

    def share(self, values: np.ndarray) -> np.ndarray:
        return (self._warp(values) - self.low) / (self.high - self.low)

    def ticks(self) -> list[tuple[float, str]]:
        if self.labels:
            every = math.ceil(len(self.labels) / 4)
            return [(k, self.labels[k][:12]) for k in range(0, len(self.labels), every)]
        rough = max((self.high - self.low) / 5, 1e-300)
        unit = 10.0 ** math.floor(math.log10(rough))
        step = next(k * unit for k in (1, 2, 5, 10) if k * unit >= rough)
        if self.log and self.high - self.low > 1.5:
            step = math.ceil(step)
        places = [
            k * step for k in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        ]
        if self.log:
            return [(10.0**place, f"{10.0**place:.3g}") for place in places if abs(place) < 308]
        return [(place, f"{place:.6g}") for place in places]


class Chart:
    def __init__(self, x: Scale, y: Scale, title: str, width: int = 330) -> None:
        self.x, self.y, self.title, self.width = x, y, title, width
        self.marks: list[str] = []

    def _pixels(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        across = _LEFT + self.x.share(x) * (self.width - _LEFT - _RIGHT)
        down = _HEIGHT - _BOTTOM - self.y.share(y) * (_HEIGHT - _TOP - _BOTTOM)
        pixels = np.column_stack([across, down])
        return pixels[(down >= 0) & (down <= _HEIGHT - _BOTTOM) & np.isfinite(across)]

    def dots(self, x: np.ndarray, y: np.ndarray, kind: str) -> None:
        pixels = self._pixels(x, y).round().astype(int)
        _, first = np.unique(pixels // _PIXEL @ [1000, 1], return_index=True)
        self._path("".join(f"M{a} {b}h0" for a, b in pixels[first].tolist()), f"dots {kind}")

    def steps(self, x: np.ndarray, y: np.ndarray) -> None:
        pixels = self._pixels(x, y).round().astype(int)
        if len(pixels):
            corners = pixels[
                np.append(np.diff(pixels[:, 1]) != 0, True)
                | np.append(True, np.diff(pixels[:, 1]) != 0)
            ]
            moves = "".join(f"H{a}V{b}" for a, b in corners.tolist())
            self._path("M{} {}".format(*corners[0]) + moves, "line")

    def _path(self, path: str, kind: str) -> None:
        if path:
            self.marks.append(f'<path class="{kind}" d="{path}"/>')

    def __str__(self) -> str:
        right, bottom, parts = self.width - _RIGHT, _HEIGHT - _BOTTOM, []
        for value, label in self.x.ticks():
            at = _LEFT + float(self.x.share(np.array(value))) * (right - _LEFT)
            parts += [
                f'<path class="grid" d="M{at:.0f} {_TOP}V{bottom}"/>',
                _text(at, bottom + 15, label),
            ]
        for value, label in self.y.ticks():
            at = bottom - float(self.y.share(np.array(value))) * (bottom - _TOP)
            parts += [
                f'<path class="grid" d="M{_LEFT} {at:.0f}H{right}"/>',
                _text(_LEFT - 6, at + 4, label, "y"),
            ]
        parts += [*self.marks, _text((_LEFT + right) / 2, _HEIGHT - 8, self.title, "title")]
        size = f'width="{self.width}" viewBox="0 0 {self.width} {_HEIGHT}"'
        return (
            f'<svg {size} role="img" aria-label="{html.escape(self.title)}">{"".join(parts)}</svg>'
        )


def _text(x: float, y: float, text: str, kind: str = "x") -> str:
    return f'<text class="{kind}" x="{x:.0f}" y="{y:.0f}">{html.escape(text)}</text>'
