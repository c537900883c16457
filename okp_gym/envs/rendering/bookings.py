"""Showing an episode of bookings: the load of each resource, over time if stays end, and the request on offer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.envs.rendering.knapsack import ACCEPTED, OFFERED, VIOLATION, WIDTH, WINDOW, Viewer
from okp_gym.kernels.bookings.occupancy import ARRIVAL, BOOKED, DENSITY, DURATION, SHARES
from okp_gym.kernels.columns import PER_RESOURCE, RESOURCE_LOAD
from okp_gym.problem.demand import PriceUnit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOMENTS = 400
_MOST_PANELS = 4


@dataclass
class BookingViewer(Viewer):
    """`_loads` are the highest that the request on offer would meet, and `_stays` those accepted and not yet over."""

    resources: tuple[str, ...] = ()
    departures: bool = False
    unit: PriceUnit | None = None  # Of time, where the log's own is known.
    _request: Floats = field(default_factory=lambda: np.empty(0))
    _loads: Floats = field(default_factory=lambda: np.empty(0))
    _stays: list[Floats] = field(default_factory=list)

    def clear(self) -> None:
        super().clear()
        self._stays = []

    def _follow(self, obs: Floats | Sequence[float], value: float, ended: bool, request: Floats | None) -> None:
        assert request is not None
        if self._offer and value > self._value:
            self._stays.append(self._request)
        super()._follow(obs, value, ended, request)
        self._request = request.copy()
        self._loads = np.array(obs[RESOURCE_LOAD::PER_RESOURCE])
        self._stays = [stay for stay in self._stays if stay[ARRIVAL] + stay[DURATION] > request[BOOKED]]

    def _caption(self) -> str:
        if not self._offer:
            return "no request on offer"
        request = self._request
        name, length = self.unit or ("", 1.0)
        caption = f"request {len(self._past) + 1}: density {request[DENSITY] * length:.4g}"
        if not self.departures:
            return caption
        lead = request[ARRIVAL] - request[BOOKED]
        caption += f" per {name}" if name else ""
        return f"{caption}, for {request[DURATION] / length:.4g}, {lead / length:.4g} ahead"

    def _text(self) -> str:
        indent = max(len("window"), *map(len, self.resources))
        lines = []
        for name, load, share in zip(self.resources, self._loads, self._request[SHARES:], strict=False):
            filled = round(load * WIDTH)
            offered = min(math.ceil(share * WIDTH), WIDTH - filled)
            lines.append(f"{name:<{indent}} [{'#' * filled + '?' * offered:.<{WIDTH}}] {load:.1%}")
        if self.window:
            start, end = (round(edge * WIDTH) for edge in self.window)
            lines.append(f"{'window':<{indent}}  {' ' * start + '=' * (end - start)}")
        lines.append(f"{'past':<{indent}}  {self._decisions()}")
        lines.append(f"{'offer':<{indent}}  {self._caption()}; value so far {self._value:.6g}")
        lines.append(f"{'legend':<{indent}}  {self._legend()}")
        return "\n".join([*lines, ""])

    def _draw(self, figure: "Figure") -> None:
        figure.clear()
        figure.subplots_adjust(left=0.11, right=0.96, bottom=0.25, top=0.91)
        figure.suptitle(f"{self._caption()}  |  value {self._value:.6g}", fontsize=11)
        if len(self._past) - 1 in self._violations:
            figure.text(0.5, 0.1, "The last decision was a violation.", color=VIOLATION, ha="center")
        if not len(self._request):
            return
        over_time = self.departures and len(self.resources) <= _MOST_PANELS
        panels = figure.subplots(len(self.resources) if over_time else 1, sharex=True, squeeze=False)[:, 0]
        if over_time:
            self._draw_calendar(panels)
        else:
            self._draw_bars(panels[0])
        for axes in panels:
            axes.set_ylim(0, 1.05)
            if self.window:
                axes.axhspan(*self.window, color=WINDOW, alpha=0.3, lw=0, zorder=0, label="fair window")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="lower center", ncols=3, frameon=False)

    def _draw_bars(self, axes: Any) -> None:
        places = np.arange(len(self.resources))
        axes.bar(places, self._loads, color=ACCEPTED, label="booked")
        axes.bar(places, self._request[SHARES:], bottom=self._loads, color=OFFERED, label="on offer")
        axes.set_xticks(places, self.resources, rotation=45 if len(places) > 8 else 0, fontsize=9, parse_math=False)
        axes.set_ylabel("load")

    def _draw_calendar(self, panels: Any) -> None:
        stays = np.array([*self._stays, self._request])
        starts = stays[:, ARRIVAL]
        ends = starts + stays[:, DURATION]
        now = self._request[BOOKED]
        first = max(now, starts.min())
        moments = np.linspace(first, max(ends.max(), first + 1e-9), _MOMENTS, endpoint=False)
        present = (starts <= moments[:, None]) & (moments[:, None] < ends)
        booked = present[:, :-1] @ stays[:-1, SHARES:]
        offered = present[:, -1:] * self._request[SHARES:]
        name, length = self.unit or ("time", 1.0)
        from_now = (moments - now) / length
        for resource, axes in enumerate(panels):
            load = booked[:, resource]
            asked = load + offered[:, resource]
            axes.fill_between(from_now, load, step="post", color=ACCEPTED, lw=0, label="booked")
            axes.fill_between(from_now, load, asked, step="post", color=OFFERED, lw=0, label="on offer")
            axes.set_ylabel(self.resources[resource] if len(panels) > 1 else "load", parse_math=False)
        panels[-1].set_xlabel(f"{name}s from now" if self.unit else "time from now")
