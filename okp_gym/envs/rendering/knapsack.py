"""Showing an episode: the knapsack, the item on offer, past decisions and the fair window."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from okp_gym.arrays import Floats
from okp_gym.kernels.bookings.occupancy import stay_of
from okp_gym.kernels.columns import LEVEL, SHARE, UTILIZATION
from okp_gym.problem.bounds import Bounds, density_at

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Frame = str | NDArray[np.uint8] | None
_MODES = ("ansi", "rgb_array", "human")
WIDTH = 60
ACCEPTED = "#0072B2"
_REJECTED = "#999999"
OFFERED = "#D55E00"
WINDOW = "#F0E442"
VIOLATION = "#B2182B"


class _Item(NamedTuple):
    density: float
    share: float
    utilization: float
    departure: float = math.inf


class _Span(NamedTuple):
    arrival: float
    departure: float


@dataclass
class Viewer:
    """Follows one environment through its observations. A wrapper sets `window`."""

    mode: str
    bounds: Bounds
    fps: int
    window: tuple[float, float] | None = None
    _past: list[tuple[_Item, bool]] = field(default_factory=list)
    _offer: _Item | None = None
    _value: float = 0.0
    _utilization: float = 0.0
    _figure: "Figure | None" = None
    _stay: _Span | None = None
    _violations: tuple[int, ...] = ()  # Their places in `_past`.

    def __post_init__(self) -> None:
        if self.mode not in _MODES:
            raise ValueError(f"render_mode must be one of {', '.join(_MODES)} or None, not {self.mode!r}")

    def clear(self) -> None:
        self._past = []
        self._offer = None
        self._violations = ()

    def mark_violation(self) -> None:
        """Mark the decision that is about to be made as a violation."""
        self._violations += (len(self._past),)

    def update(self, obs: Floats | Sequence[float], value: float, ended: bool, request: Floats | None = None) -> None:
        """Follow one step, and show it in human mode. On a calendar there is also the `request` itself."""
        self._follow(obs, value, ended, request)
        if self.mode == "human":
            self.render()

    def _follow(self, obs: Floats | Sequence[float], value: float, ended: bool, request: Floats | None) -> None:
        if self._offer:
            self._past.append((self._offer, value > self._value))
        self._value = value
        self._utilization = obs[UTILIZATION]
        self._stay = None if request is None else _Span(*stay_of(request))
        departure = self._stay.departure if self._stay else math.inf
        density = density_at(obs[LEVEL], self.bounds)
        self._offer = None if ended else _Item(density, obs[SHARE], self._utilization, departure)

    def render(self) -> Frame:
        if self.mode == "ansi":
            return self._text()
        if self.mode == "rgb_array":
            return self._pixels()
        self._display()
        return None

    def close(self) -> None:
        if self._figure is not None and self.mode == "human":
            import matplotlib.pyplot as plt

            plt.close(self._figure)
        self._figure = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_figure": None}

    def _caption(self) -> str:
        if not self._offer:
            return "no item on offer"
        lasts = f", for {self._stay.departure - self._stay.arrival:.4g}" if self._stay else ""
        return f"item {len(self._past) + 1}: density {self._offer.density:.4g}, weight {self._offer.share:.1%}{lasts}"

    def _packed(self) -> list[_Item]:
        """What is in the knapsack now, with the gaps of those that left closed up."""
        now = self._stay.arrival if self._stay else -math.inf
        held = []
        z = 0.0
        for item, accepted in self._past:
            if accepted and item.departure > now:
                held.append(item._replace(utilization=z))
                z += item.share
        return held

    def _text(self) -> str:
        filled = round(self._utilization * WIDTH)
        offered = min(math.ceil(self._offer.share * WIDTH), WIDTH - filled) if self._offer else 0
        lines = [
            f"knapsack [{'#' * filled + '?' * offered:.<{WIDTH}}] {self._utilization:.1%}, value {self._value:.6g}"
        ]
        if self.window:
            start, end = (round(edge * WIDTH) for edge in self.window)
            lines.append(
                f"window    {' ' * start + '=' * (end - start):<{WIDTH}}  {self.window[0]:.1%} to {self.window[1]:.1%}"
            )
        lines += [f"past      {self._decisions()}", f"offer     {self._caption()}", f"legend    {self._legend()}"]
        return "\n".join([*lines, ""])

    def _decisions(self) -> str:
        signs = ["+" if accepted else "-" for _, accepted in self._past]
        return "".join("!" if place in self._violations else sign for place, sign in enumerate(signs))[-WIDTH:]

    def _legend(self) -> str:
        fairness = "  = fair window  ! violation" if self.window else ""
        return f"# taken  ? on offer  . free  + accepted  - rejected{fairness}"

    def _pixels(self) -> NDArray[np.uint8]:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        self._figure = self._figure or Figure(figsize=(6.4, 4), dpi=100)
        self._draw(self._figure)
        canvas = FigureCanvasAgg(self._figure)  # `savefig` would crop and pad by the user's settings.
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def _display(self) -> None:
        import matplotlib.pyplot as plt

        self._figure = self._figure or plt.figure("OnlineKnapsack-v0", figsize=(6.4, 4))
        if self._figure.canvas.required_interactive_framework is None:  # No screen.
            print(self._text())
        else:
            self._draw(self._figure)
            plt.pause(1 / self.fps)

    def _draw(self, figure: "Figure") -> None:
        """Draw the packed items side by side, as wide as their weight and as tall as their density."""
        if not figure.axes:
            figure.subplots_adjust(left=0.11, right=0.96, bottom=0.2, top=0.91)
            axes = figure.add_subplot(xlabel="utilization", ylabel="density", yscale="log")
            axes.set(xlim=(0, 1), ylim=(self.bounds.low / 1.5, self.bounds.high * 1.5))
        axes = figure.axes[0]
        for artist in axes.collections[:]:
            artist.remove()
        floor, ceiling = axes.get_ylim()
        if self.window:
            axes.fill_between(self.window, floor, ceiling, color=WINDOW, alpha=0.3, lw=0, label="fair window")

        def bars(items: list[_Item], **style: Any) -> None:
            from matplotlib.collections import PolyCollection

            corners = [[(z, floor), (z, d), (z + w, d), (z + w, floor)] for d, w, z, _ in items]
            axes.add_collection(PolyCollection(corners, edgecolor="white", linewidth=0.5, **style), autolim=False)

        bars(self._packed(), facecolor=ACCEPTED, label="packed")
        bars([self._offer] if self._offer else [], facecolor=OFFERED, label="on offer")
        recent = self._past[-WIDTH:] if self._stay else self._past
        rejected = [item for item, accepted in recent if not accepted]
        utilizations = [item.utilization for item in rejected]
        densities = [item.density for item in rejected]
        axes.scatter(utilizations, densities, s=14, marker="x", color=_REJECTED, label="rejected")
        unfair = [item for place, (item, _) in enumerate(self._past) if place in self._violations]
        if unfair:
            x, y = np.array([(item.utilization, item.density) for item in unfair]).T
            axes.scatter(x, y, s=70, facecolor="none", edgecolor=VIOLATION, lw=1.6, zorder=3, label="violation")
        axes.set_title(f"{self._caption()}  |  value {self._value:.6g}", fontsize=11)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=5, frameon=False, columnspacing=0.8)
