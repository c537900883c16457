"""How the user asked for a file to be read."""

from dataclasses import dataclass

from okp_gym import checks


@dataclass(frozen=True)
class Options:
    """The arguments of `load_traces` that readers look at."""

    capacity: float | None = None
    value: str | None = None
    weight: str | None = None
    episode: str | None = None
    context: tuple[str, ...] = ()
    window: int | None = None
    skip_invalid: bool = False
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    item_weight: float | None = None
    whole_windows: bool = False

    def __post_init__(self) -> None:
        if self.capacity is not None:
            checks.positive("capacity", self.capacity)
        if self.item_weight is not None:
            checks.positive("item_weight", self.item_weight)
            if self.weight is not None:
                raise ValueError("give a column of weights (--weight) or one weight for all (--item-weight), not both")
        if self.whole_windows and self.window is None:
            raise ValueError("--whole-windows is about windows, so it needs --window")
        if self.window is not None:
            checks.whole("window", self.window)
            if self.episode is not None:
                raise ValueError("split by an episode column (--episode) or into windows (--window), not both")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.encoding is not None:
            try:
                b" ".decode(self.encoding, "ignore")
            except LookupError:
                raise ValueError(
                    f"unknown encoding {self.encoding!r}; try utf-8, cp1252, cp1251 or shift_jis"
                ) from None

    @property
    def needed(self) -> tuple[str, ...]:
        """The roles that a table must have a column for."""
        return ("value",) if self.item_weight else ("value", "weight")

    @property
    def numbered(self) -> bool:
        """Whether those columns are given by their numbers."""
        return all(str(getattr(self, role)).isdigit() for role in self.needed)


def flag(name: str) -> str:
    """An option, as both the command line and Python spell it."""
    return f"--{name.replace('_', '-')} ({name}= in Python)"
