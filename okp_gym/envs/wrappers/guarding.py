"""What the wrappers share that append columns or overrule actions: the checks around a step, and the appending.

Such a wrapper is right only if it sees what the knapsack shows, and the knapsack does what it says. So it notices a
reset or a step that was made without it. Where other people's wrappers or a subclass lie between the two, it also
checks every observation and every action.
"""

from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorActionWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.envs.actions import accepts
from okp_gym.envs.interface import Offers, SingleStatus, Status
from okp_gym.envs.vector_calls import Seeds, masked_info, reset_mask, row_seeds
from okp_gym.envs.wrappers.wrapping import SingleWrapping, VectorWrapping, Wrapping, name_of
from okp_gym.kernels.columns import Names, extremes
from okp_gym.policies.env_settings import settings_of, single_space, with_settings, wrappers_of
from okp_gym.policies.inheritance import is_ours
from okp_gym.policies.traits import Traits
from okp_gym.upgrades import pickles

_NO_ROWS = np.arange(0)
_FLOAT32_ROUNDING = 2e-7
_UNSEEN_START = "this wrapper must see every step of an episode: call reset() on it, and step only through it"


@dataclass
class Seen:
    """The knapsack's counts of steps and resets when a wrapper last looked, and the actions that it last got."""

    steps: int = 0
    resets: int = 0
    actions: Any = None


class Guarding(Wrapping):
    """A subclass gives `replay_rule` and `step`. If it flags steps, `flag` is their key in `info`.

    `_knapsack` is the bare environment, whatever lies between. `terms` are the arguments that fix the rule, such as
    `alpha` and `price`, and each is an attribute too. `guard` is what the rule made for this wrapper's rows.
    `flag_counts` is how many steps of each row have been flagged, in all its episodes.
    """

    flag = ""
    _blanks = False  # Whether it hides columns of what lies beneath.
    guard: Any
    flag_counts: Any = 0
    observation_space: gym.Space[Any]
    _dtype: Any
    __setstate__ = pickles.guarding

    def _set_rule(self, terms: dict[str, Any]) -> Traits:
        """Build the guard, check what lies beneath, and widen the observation space. Returns the rule's promises."""
        self.terms = terms
        self._seen = Seen()
        rule = self.replay_rule()
        self.guard = rule.guard(len(self._rows))
        promises = rule.traits(Traits())
        window = promises.fair_window
        vars(self).update(terms | vars(self), fair_window=window)  # A subclass may have its own use for a name.
        for row in self._rows.tolist() if window and window.alpha else ():
            self._knapsack.draw_window(row, window)
        beneath = list(wrappers_of(self.env))
        self._guards_beneath = [layer for layer in beneath if isinstance(layer, Guarding)]
        self._foreign_layers = [type(layer).__name__ for layer in beneath if not isinstance(layer, Wrapping)]
        if not is_ours(type(self._knapsack)):
            self._foreign_layers.append(type(self._knapsack).__name__)
        if any(isinstance(layer, gym.ActionWrapper | VectorActionWrapper) for layer in beneath):
            raise self._disturbed("actions")
        if any(layer._blanks for layer in self._guards_beneath):
            raise ValueError(
                f"{name_of(self)} cannot go around a blind window, whose hidden columns it needs and would give away. "
                "A Forecast goes inside it. For a guarantee, use Shielded(under_wrappers(model, env), ...) after "
                "training, whose own alpha then sets the fair window."
            )
        self._widen(single_space(self.env))
        return promises

    @property
    def observation_names(self) -> Names:
        """The name of each number in an observation. This wrapper's come last."""
        return (*super().observation_names, *self.guard.names)

    def _widen(self, space: gym.Space[Any]) -> None:
        columns = self._knapsack.layout.columns
        if not isinstance(space, gym.spaces.Box) or len(space.shape) != 1 or space.shape[0] < columns:
            raise self._disturbed("observations")
        self._dtype = np.float32 if space.dtype == np.float32 else np.float64
        self._gets_own_observations = not (self._foreign_layers or self._guards_beneath) and self._dtype is np.float64
        own_lows, own_highs = extremes(self.guard.names)
        low = np.append(np.minimum(space.low, 0) if self._blanks else space.low, own_lows).astype(self._dtype)
        high = np.append(np.maximum(space.high, 0) if self._blanks else space.high, own_highs).astype(self._dtype)
        settings = settings_of(space)
        if settings is not None:
            settings = settings._replace(names=self.observation_names, rules=(*settings.rules, self._description()))
        self.observation_space = with_settings(gym.spaces.Box(low, high, dtype=self._dtype), settings)

    def _description(self) -> str:
        """Name the wrapper, with those of its terms that are numbers or are switched on. A model saves this."""
        numbers = [f"{name}={value:.4g}" for name, value in self.terms.items() if checks.is_number(value) and value]
        switches = [f"{name}=True" for name, value in self.terms.items() if value is True]
        return f"{name_of(self)}({', '.join(numbers + switches)})"

    def _entries(self, flags: Any, info: dict[str, Any]) -> dict[str, Any]:
        """Return what to add to a step's `info`, for one flag or an array of them."""
        return {self.flag: flags}

    def _begin(self, rows: Ints, seeded: Ints) -> None:
        """Start new episodes in these rows of the guard. The `seeded` ones have just been given a seed."""
        self.guard.restart(rows)

    def _check_obeyed(self, taken: ArrayLike, arrived: ArrayLike, steps: int) -> None:
        """Refuse a layer beneath that changed the actions, or took more or fewer steps than one."""
        if steps != 1:
            raise self._disturbed("the number of steps")
        # The next guard may rightly change the actions, and checks what lies beneath itself.
        if not np.array_equal(taken, self._guards_beneath[0]._seen.actions if self._guards_beneath else arrived):
            raise self._disturbed("actions")

    def _check_unchanged(self, given: Floats, true: ArrayLike) -> None:
        """Refuse a layer beneath that changed an observation, other than by appending to it."""
        if not np.allclose(given[..., : np.shape(true)[-1]], true, rtol=_FLOAT32_ROUNDING, atol=1e-30):
            raise self._disturbed("observations")

    def _disturbed(self, what: str) -> ValueError:
        own = name_of(self)
        return ValueError(
            f"a wrapper or subclass beneath {own} changes {what} (one of: {', '.join(self._foreign_layers)}), so {own} "
            f"could not keep its rules. Put {own} directly on the environment, and make the change in a wrapper "
            "around it."
        )


class GuardedEnv(Guarding, SingleWrapping):
    """The single form. A subclass's `step` calls `_before_step`, `_after_step`, `_report` and `_show_next`."""

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        if self.flag:
            info = dict(info)
            self._report(False, info)
        return self._show_next(obs, self._knapsack.single_status(), seeded=seed is not None), info

    def _before_step(self, action: Any) -> tuple[bool, SingleStatus]:
        """Refuse an episode that began unseen, and follow a reset beneath. Returns the action and the status."""
        seen = self._seen
        seen.actions = accepts(action)
        status = self._knapsack.single_status()
        has_missed_steps = status.steps != seen.steps and status.position  # Those of earlier episodes do no harm.
        if has_missed_steps or not status.resets:
            raise gym.error.ResetNeeded(_UNSEEN_START)
        if status.resets != seen.resets:
            self._follow(status)
        return seen.actions, status

    def _after_step(self, before: SingleStatus, accept: bool) -> SingleStatus:
        """Check that the knapsack did as it was told, unless a wrapper beneath has reset it, and return the status."""
        after = self._knapsack.single_status()
        if self._foreign_layers and after.resets == before.resets:
            self._check_obeyed(accept, after.accepted, after.steps - before.steps)
        return after

    def _report(self, flagged: bool, info: dict[str, Any]) -> None:
        """Put the step's flag into its info, and count it. Libraries that ask for float32 want a dtype on the flag."""
        info |= self._entries(np.bool_(flagged) if self._dtype is np.float32 else flagged, info)
        if flagged:
            self.flag_counts += 1

    def _show_next(self, obs: Floats, status: SingleStatus, seeded: bool = False) -> Floats:
        """Show the rule the next item, and return the observation from beneath with the rule's columns appended."""
        columns = self._follow(status, seeded)
        if self._gets_own_observations:  # `obs` then equals the status's tuple, which is quicker to extend.
            return np.array(status.observation + columns)
        if self._foreign_layers:
            self._check_unchanged(np.ravel(obs), status.observation)
        return np.concatenate((np.ravel(obs), columns), dtype=self._dtype)

    def _follow(self, status: SingleStatus, seeded: bool = False) -> tuple[float, ...]:
        """Bring the rule up to the item on offer, which may be a new episode's, and return its columns."""
        if status.resets != self._seen.resets:
            self._begin_episode(seeded)
        self._seen.steps = status.steps
        self._seen.resets = status.resets
        return self._note_offer(status)

    def _begin_episode(self, seeded: bool) -> None:
        self._begin(self._rows, self._rows if seeded else _NO_ROWS)

    def _note_offer(self, status: SingleStatus) -> tuple[float, ...]:
        """Show the guard the item on offer, and return the numbers to append."""
        (shown,) = self.guard.show(self._rows, *self._knapsack.status().offers).tolist()
        return tuple(shown[len(status.observation) :])


class GuardedVectorEnv(Guarding, VectorWrapping):
    """The vector form, whose `step` calls the same methods. Each episode under way is a row."""

    def _widen(self, space: gym.Space[Any]) -> None:
        super()._widen(space)
        self.single_observation_space = self.observation_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._everywhere = np.ones(self.num_envs, bool)

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        chosen = reset_mask(options, self.num_envs)
        if not chosen.all():
            self._catch_up()
        obs, infos = self.env.reset(seed=seed, options=options)
        seeded = [row_seed is not None for row_seed in row_seeds(seed, self.num_envs)]
        self._begin(np.flatnonzero(chosen), np.flatnonzero(seeded))
        if self.flag:
            infos |= masked_info(self._entries(np.zeros(self.num_envs, bool), infos), chosen)
        return self._follow(obs, self._knapsack.status()), infos

    def _before_step(self, actions: ArrayLike) -> tuple[Ints, Status]:
        self._seen.actions = checks.actions(actions, self.num_envs)
        return self._seen.actions, self._catch_up()

    def _catch_up(self) -> Status:
        """Start the episodes that a reset beneath has begun, and return the status."""
        status = self._knapsack.status()
        has_missed_steps = status.steps != self._seen.steps
        if has_missed_steps and self._knapsack.positions().any():
            raise gym.error.ResetNeeded(_UNSEEN_START)
        if has_missed_steps or status.resets != self._seen.resets:
            self._begin(self._rows if has_missed_steps else self._knapsack.reset_since(self._seen.resets), _NO_ROWS)
            self.guard.show(self._rows, *status.offers)
            self._seen = Seen(status.steps, status.resets, self._seen.actions)
        return status

    def _safe_to_pass(self, taken: Ints) -> Ints:
        """Copy the actions for other people's wrappers, where a change in place would escape `_after_step`."""
        return taken.copy() if self._foreign_layers else taken

    def _after_step(self, before: Status, taken: Ints) -> Status:
        after = self._knapsack.status()
        if self._foreign_layers:
            self._check_obeyed(taken, after.actions, after.steps - before.steps)
        return after

    def _report(self, flags: Bools, infos: dict[str, Any]) -> None:
        self.flag_counts += flags
        if "final_info" in infos:  # After a same-step reset, the flag belongs with the episode that ended.
            ended = infos["_final_info"]
            infos["final_info"] |= masked_info(self._entries(flags & ended, infos["final_info"]), ended)
            flags = flags & ~ended
        infos |= masked_info(self._entries(flags, infos), self._everywhere)

    def _show_next(self, obs: Floats, infos: dict[str, Any], before: Status, after: Status) -> Floats:
        """Start any new episodes, and append the columns to the observations, and to the last of those that ended."""
        if "final_obs" in infos:
            ended = infos["_final_obs"].nonzero()[0]
            final_obs = self._show(ended, infos["final_obs"][ended].tolist(), after.offers_after_step().of(ended))
            for row, last in zip(ended.tolist(), final_obs, strict=True):
                infos["final_obs"][row] = last
        for rows in (*(ending.rows for ending in after.endings), before.waiting):
            if len(rows):
                self._begin(rows, _NO_ROWS)
        return self._follow(obs, after)

    def _follow(self, obs: Floats, status: Status) -> Floats:
        self._seen.steps = status.steps
        self._seen.resets = status.resets
        return self._show(self._rows, obs, status.offers)

    def _show(self, rows: Ints, obs: ArrayLike, offers: Offers) -> Floats:
        """Show the guard the true offers, and append its columns to `obs`, which came from the layer beneath."""
        if self._gets_own_observations:
            return self.guard.show(rows, *offers)
        count, columns = offers.observations.shape
        given = np.asarray(obs).reshape(count, -1)
        if self._foreign_layers:
            self._check_unchanged(given, offers.observations)
        return np.concatenate((given, self.guard.show(rows, *offers)[:, columns:]), axis=1, dtype=self._dtype)
