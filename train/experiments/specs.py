"""Policies from text such as `ect:alpha=0.66` or `agent:path=runs/ppo,shield=true`."""

import runpy
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import baselines
from baselines.learned.agent import Agent
from baselines.learned.agent_file import AgentFile
from baselines.references import reference_file
from baselines.rivals.by_size import tuned_by_size
from baselines.wrappers.forecasted import Forecasted
from okp_gym import checks, syntax
from okp_gym.extras import require
from okp_gym.guards.limits import Limits, takes_whole_resource
from okp_gym.policies import Predictor
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.policies.protocol import Policy
from okp_gym.policies.views import check_plays
from okp_gym.problem import CLOCK, EXACT, HIDDEN, Bounds, Window
from okp_gym.problem.bounds import is_one_density
from okp_gym.problem.instance import not_for_items
from okp_gym.sources import item_law_of
from train.inputs.data import Data
from train.learning.run_folder import MODEL_FILES, RunFolder

DEFAULTS = (
    "zcl",
    "ect:alpha=0.33",
    "ect:alpha=0.66",
    "stretched:alpha=0.66",
    "randomized",
    "laect:gamma=0.66",
    "constant:shield=true",
    "constant:shield=true,alpha=0.66",
    "constant",
    "pacing:shield=true",
    "pacing",
    "resolving",
)
JOB_DEFAULTS = ("constant:price=0,name=Accept all", "constant", "zcl", "ect:alpha=0.33", "ect:alpha=0.66", "curve")
GUARANTEED_JOB_DEFAULTS = ("curve:shield=true", "primal-dual")
_ALIASES = {
    "fixed": "constant",
    "constantprice": "constant",
    "randomizedzcl": "randomized",
    "stretchedzcl": "stretched",
}
_LIMITS: dict[str, type] = {
    "max_weight": float,
    "max_price": float,
    "max_price_by_size": float,
    "min_duration": float,
    "grid": float,
}
_SHIELD: dict[str, type] = {"alpha": float, "ratio": float, "price": float, "predictor": Path, **_LIMITS}


@dataclass
class Entry:
    """A policy, and what a report needs to know of it beyond its results."""

    name: str
    policy: Policy
    tuned: bool = False
    trained_on: Sequence[str] = ()
    curve: list[dict[str, float]] = field(default_factory=list)
    notes: Sequence[str] = ()
    shielded_here: bool = False


def _constant(data: Data, price: float | None = None) -> Entry:
    if price is not None:
        return Entry(f"Price {price:g}", baselines.ConstantPrice(data.bounds, price))
    policy = baselines.ConstantPrice(data.bounds, data.tuned_price)
    return Entry("Fixed price", AdaptedPolicy(policy, about=f"price {data.tuned_price:.4g}, tuned"), tuned=True)


def _pacing(data: Data, price: float | None = None, step: float | None = None) -> Entry:
    if price is not None:
        return Entry(f"Pacing at {price:g}", baselines.Pacing(data.bounds, price, 1.0 if step is None else step))
    if step is not None:
        raise ValueError("pacing tunes its price and its step together, so step= needs price=")
    return Entry("Pacing", data.tuned_pacing, tuned=True)


def _laect(
    data: Data,
    gamma: float,
    prediction: float | None = None,
    predictor: Path | None = None,
    recent: str | None = None,
    oracle: str | None = None,
    **errors: float,
) -> Entry:
    if sum(given is not None for given in (prediction, predictor, recent, oracle)) > 1 or (errors and not oracle):
        raise ValueError(
            "laect takes one of prediction=, predictor=, recent= and oracle=, and noise= only with oracle=, as it does "
            "factor="
        )
    name = f"LA-ECT[{gamma:g}]"
    if predictor is not None or recent is not None:
        asked = (
            baselines.load_predictor(predictor) if predictor else baselines.RecentPredictor(data.bounds, str(recent))
        )
        kind = "recent" if isinstance(asked, baselines.RecentPredictor) else "learned"
        policy = baselines.LAECT(data.bounds, gamma, asked)
        return Entry(f"{name} {kind} {asked.target}", policy, trained_on=asked.trained_on, notes=asked.notes)
    if oracle is not None:
        told = baselines.Hindsight(oracle, errors.get("noise", 0.0), factor=errors.get("factor", 1.0))
        factor = "" if told.factor == 1 else f" ×{told.factor:g}"
        noise = f" σ={told.noise:g}" if told.noise else ""
        return Entry(f"{name} oracle {oracle}{factor}{noise}", baselines.LAECT(data.bounds, gamma, told))
    if prediction is not None:
        return Entry(f"{name} at {prediction:g}", baselines.LAECT(data.bounds, gamma, prediction))
    return Entry(f"{name} fixed price", baselines.LAECT(data.bounds, gamma, data.tuned_price), tuned=True)


def _agent(data: Data, path: Path, algo: str = "ppo") -> Entry:
    if path.suffix == ".zip":
        require("train", "Loading a Stable-Baselines3 model")
        from train.learning.algorithms import load_model

        adapted = AdaptedPolicy.of(load_model(path, algo), name=str(path))
        record = RunFolder(path.parent).record() if path.name in MODEL_FILES else None
        if record:
            adapted = replace(
                adapted,
                reveal_horizon=record["settings"]["reveal_horizon"],
                bounds=Bounds.of(record["bounds"]),
                timekeeping=record["timekeeping"],
            )
        return Entry(path.stem, adapted)
    policy = baselines.load_agent(path)
    folder = path if path.is_dir() else path.parent
    name = folder.resolve().name
    record = RunFolder(folder).record()
    return Entry(
        name if "agent" in name.lower() else f"Agent {name}",
        policy,
        trained_on=AgentFile.load(path).trained_on,
        curve=record["curve"] if record else [],
        notes=record.get("notes", []) if record else [],
    )


def _reference(data: Data, task: str | None = None) -> Entry:
    task = task or (data.task.id if data.task else None)
    if task is None:
        raise ValueError("the reference is a task's own agent, so it needs --task, or else reference:task=ID")
    return replace(_agent(data, reference_file(task)), name="Reference")


def _rule(data: Data, seed: int = 0, fairness: float = 0.0, shield: dict[str, Any] | None = None) -> Entry:
    from train.learning.rules.rule_search import rule_as_agent

    checks.finite("fairness", checks.non_negative("fairness", fairness))
    stored = rule_as_agent(data.for_training(), shield, fairness, checks.whole("seed", seed, 0))
    return Entry("Searched rule", Agent(stored), tuned=True)


def _primal_dual(data: Data, ratio: float | None = None, alpha: float = 0.0, **stated: float) -> Entry:
    if data.shape.is_one_knapsack:
        raise not_for_items("the primal-dual price")
    limits, notes = data.shield_limits(**stated)
    policy = baselines.PrimalDual(data.bounds, Limits(**limits), ratio, alpha)
    return Entry(f"Primal-dual[{alpha:g}]" if alpha else "Primal-dual", policy, notes=notes)


def _bellman(data: Data, alpha: float = 0.0) -> Entry:
    return Entry(f"Bellman[{alpha:g}]" if alpha else "Bellman", baselines.Bellman(data.training_source, alpha))


def _python(data: Data, /, file: Path, factory: str, **arguments: Any) -> Entry:
    try:
        defined = runpy.run_path(str(file))
    except ModuleNotFoundError as error:
        raise ImportError(
            f"{file.name}: {error}. It is run by itself, so it can import only what is installed."
        ) from error
    if not callable(defined.get(factory)):
        raise ValueError(f"{file} defines no class or function {factory!r} that takes the bounds")
    shown = ", ".join(f"{key}={value}" for key, value in arguments.items())
    return Entry(f"{factory}({shown})" if shown else factory, defined[factory](data.bounds, **arguments))


@dataclass(frozen=True)
class Kind:
    build: Callable[..., Entry]
    required: dict[str, type] = field(default_factory=dict)
    optional: dict[str, type] = field(default_factory=dict)


KINDS = {
    "zcl": Kind(lambda data: Entry("ZCL", baselines.ZCL(data.bounds))),
    "ect": Kind(lambda data, alpha: Entry(f"ECT[{alpha:g}]", baselines.ECT(data.bounds, alpha)), {"alpha": float}),
    "stretched": Kind(
        lambda data, alpha: Entry(f"Stretched[{alpha:g}]", baselines.StretchedZCL(data.bounds, alpha)), {"alpha": float}
    ),
    "randomized": Kind(
        lambda data, seed=None: Entry("Randomized ZCL", baselines.RandomizedZCL(data.bounds, seed)), {}, {"seed": int}
    ),
    "constant": Kind(_constant, {}, {"price": float}),
    "curve": Kind(lambda data: Entry("Tuned curve", data.tuned_curve, tuned=True)),
    "primaldual": Kind(_primal_dual, {}, {"ratio": float, "alpha": float, **_LIMITS}),
    "sizes": Kind(
        lambda data: Entry("Size and duration", tuned_by_size(data.tuning_episodes, data.bounds), tuned=True)
    ),
    "pacing": Kind(_pacing, {}, {"price": float, "step": float}),
    "resolving": Kind(
        lambda data: Entry("Re-solving", baselines.Resolving(data.tuning_episodes, data.bounds), tuned=True)
    ),
    "rule": Kind(_rule, {}, {"seed": int, "fairness": float}),
    "laect": Kind(
        _laect,
        {"gamma": float},
        {"prediction": float, "predictor": Path, "recent": str, "oracle": str, "noise": float, "factor": float},
    ),
    "oracle": Kind(
        lambda data, gamma: Entry(f"ORACLE[{gamma:g}]", baselines.Oracle(data.bounds, gamma)), {"gamma": float}
    ),
    "bellman": Kind(_bellman, {}, {"alpha": float}),
    "agent": Kind(_agent, {"path": Path}, {"algo": str}),
    "reference": Kind(_reference, {}, {"task": str}),
    "python": Kind(_python, {"file": Path, "factory": str}),
}


def kind_of(name: str) -> str:
    if _ALIASES.get(name, name) not in KINDS:
        raise syntax.unknown("policy", name, KINDS)
    return _ALIASES.get(name, name)


def _for_factory(settings: dict[str, str]) -> dict[str, Any]:
    """Return those of a `python` SPEC's settings that mean nothing else. Under a shield, `alpha` is the shield's."""
    taken = {*KINDS["python"].required, "name", "shield"}
    if settings.get("shield", "").lower() == "true":
        taken |= _SHIELD.keys()
    free = [key for key in settings if key not in taken and not key.startswith("shield_")]
    return {key: syntax.literal(settings[key]) for key in free}


class _ShieldOptions(NamedTuple):
    """The arguments of `Shielded`, and where they came from."""

    arguments: dict[str, Any]
    tuned: bool
    trained_on: Sequence[str]
    notes: Sequence[str]


@dataclass(frozen=True)
class Spec:
    """A checked SPEC. `shield` holds the shield's settings, or is None without one."""

    kind: str
    settings: dict[str, Any]
    shield: dict[str, Any] | None = None
    name: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Spec":
        """Read a SPEC. The shield's settings start with `shield_`, which may be left off those the policy lacks."""
        name, raw = syntax.split(text)
        kind = kind_of(name)
        own = KINDS[kind].required | KINDS[kind].optional
        shields = {f"shield_{key}": type_ for key, type_ in _SHIELD.items()}
        types = {**_SHIELD, **own, **shields, "shield": bool, "name": str}
        for_factory = _for_factory(raw) if kind == "python" else {}
        given = syntax.typed(text, {key: raw[key] for key in raw if key not in for_factory}, types)
        missing = [key for key in KINDS[kind].required if key not in given]
        if missing:
            raise ValueError(f"policy {text!r} needs {missing[0]}, as in {kind}:{missing[0]}=...")
        label = given.pop("name", None)
        shielded = given.pop("shield", False)
        if shielded and kind == "bellman":  # Released SPECs mean the shield's window by this `alpha`.
            del own["alpha"]
        for_shield = {key: given.pop(key) for key in list(given) if key not in own}
        if for_shield and not shielded:
            raise ValueError(
                f"in {text!r}, {next(iter(for_shield))} is a setting of the shield, so it needs shield=true"
            )
        shield = {key.removeprefix("shield_"): value for key, value in for_shield.items()}
        return cls(kind, given | for_factory, shield if shielded else None, label)

    def build(self, data: Data) -> Entry:
        if self.kind == "rule" and self.shield is not None and "predictor" not in self.shield:
            # It is searched under the shield that it will play under.
            entry = _rule(data, **self.settings, shield=self._shield(data, **self.shield).arguments)
        else:
            entry = KINDS[self.kind].build(data, **self.settings)
        # An agent that trained under a shield brings that one along, unless another is described.
        own = entry.policy.policy if isinstance(entry.policy, Forecasted) else entry.policy
        if self.shield or (self.shield is not None and not isinstance(own, baselines.Shielded)):
            entry = _shielded(entry, data, self._shield(data, **self.shield))
        entry.name = self.name or entry.name
        adapted = AdaptedPolicy.of(entry.policy, data.bounds, f"policy {entry.name!r}")
        check_plays(adapted, data.shape, f"policy {entry.name!r}")
        entry.policy = _as_judged(adapted, data, entry.tuned)
        return entry

    def _shield(
        self,
        data: Data,
        alpha: float = 0.0,
        ratio: float | None = None,
        price: float | Predictor | None = None,
        predictor: Path | None = None,
        max_weight: float | None = None,
        **limits: float,
    ) -> _ShieldOptions:
        if not data.shape.is_one_knapsack:
            stated, notes = data.shield_limits(max_weight=max_weight, **limits)
            terms = {"ratio": ratio, "alpha": alpha, "price": predictor or price, "limits": stated}
            return _ShieldOptions(terms, tuned=False, trained_on=[], notes=notes)
        if limits:
            raise not_for_items(f"the shield's {next(iter(limits))}")
        trained_on: Sequence[str] = ()
        if predictor is not None:
            learned = baselines.load_predictor(predictor)
            price = learned
            trained_on = learned.trained_on
        elif price is None and self.kind == "constant":
            price = self.settings.get("price")
        tuned = price is None and 0 < alpha < 1
        if tuned:
            price = data.tuned_price
        max_weight, notes = data.shield_weight(max_weight, ratio, alpha, price)
        arguments = {"ratio": ratio, "alpha": alpha, "price": price, "max_weight": max_weight}
        return _ShieldOptions(arguments, tuned, trained_on, notes)


def _shielded(entry: Entry, data: Data, shield: _ShieldOptions) -> Entry:
    alpha = shield.arguments["alpha"]
    adapted = AdaptedPolicy.of(entry.policy)
    return Entry(
        name=f"{entry.name}, shielded[{alpha:g}]" if alpha else f"{entry.name}, shielded",
        policy=baselines.Shielded(
            entry.policy if adapted.booking_terms is None else adapted.adviser, data.bounds, **shield.arguments
        ),
        tuned=entry.tuned or shield.tuned,
        trained_on=[*entry.trained_on, *shield.trained_on],
        notes=shield.notes,
        shielded_here=True,
    )


def _as_judged(adapted: AdaptedPolicy, data: Data, tuned: bool) -> AdaptedPolicy:
    """Tell a policy the time as the command does, and mark it as an oracle if it knows too much."""
    knows_too_much = tuned and data.tunes_in_sample
    if adapted.told(has_clock=False) != HIDDEN:  # Working out the command's way draws episodes.
        adapted = adapted.telling(None if data.length is None else data.timekeeping, data.timekeeping)
        knows_too_much |= adapted.told(data.timekeeping == CLOCK) == EXACT and data.lengths_vary
    return replace(adapted, is_oracle=True) if knows_too_much else adapted


def default_entries(data: Data, window: Window | None = None) -> tuple[list[Entry], list[str]]:
    """The provable algorithms and their rivals, and notes on those that had to be left out.

    With a `window`, the rivals include the Bellman policy that is fair in it. A task's reference comes first,
    so that differences are taken from it.
    """
    entries, notes = _defaults_on_knapsack(data, window) if data.shape.is_one_knapsack else _defaults_on_calendar(data)
    references = [Spec("reference", {}).build(data)] if data.task else []
    return [*references, *entries], notes


def _defaults_on_knapsack(data: Data, window: Window | None) -> tuple[list[Entry], list[str]]:
    with ThreadPoolExecutor(1) as pool:  # Their tables fill while the prices are tuned.
        pending = pool.submit(_bellman_entries, data, window)
        entries = [Spec.parse(text).build(data) for text in DEFAULTS]
    bellmans, notes = pending.result()
    return [*entries, *bellmans], notes


def _bellman_entries(data: Data, window: Window | None) -> tuple[list[Entry], list[str]]:
    """The Bellman policy, and the one for the window, if the source has a law; and notes on those left out."""
    try:
        if not item_law_of(data.training_source):
            return [], []
        plain = Spec("bellman", {}).build(data)
    except ValueError as error:
        return [], [f"There is no Bellman policy: {error}."]
    if window is None or not window.alpha:
        return [plain], []
    if window.start:
        return [plain], [f"There is no Bellman policy for the window {window}: its window must start at 0."]
    return [plain, Spec("bellman", {"alpha": window.alpha}).build(data)], []


def _defaults_on_calendar(data: Data) -> tuple[list[Entry], list[str]]:
    texts = list(JOB_DEFAULTS)
    if not data.shape.departures:
        texts.append("resolving")
    elif is_one_density(data.bounds):
        texts.append("sizes")
    notes = []
    if takes_whole_resource(data.limits):
        notes.append(
            "One request can take a whole resource here, so no policy has a guarantee. The primal-dual price and the "
            "shielded curve are left out."
        )
    else:
        texts += GUARANTEED_JOB_DEFAULTS
    return [Spec.parse(text).build(data) for text in texts], notes


def by_name(entries: Sequence[Entry]) -> dict[str, Policy]:
    """Number the entries that share a name, and map each name to its policy."""
    policies: dict[str, Policy] = {}
    for entry in entries:
        first = entry.name
        copies = 1
        while entry.name in policies:
            copies += 1
            entry.name = f"{first} ({copies})"
        policies[entry.name] = entry.policy
    return policies


def caveats(entries: Sequence[Entry], data: Data) -> list[str]:
    """Notes on how the policies were built, and on those that have seen the traces that they are tested on."""
    notes = list(dict.fromkeys(note for entry in entries for note in entry.notes))
    if data.tunes_in_sample and any(entry.tuned for entry in entries):
        notes.append(
            "Prices were tuned on the episodes reported here, so the policies that use them are marked as "
            "oracles. With --select START:STOP they are tuned on the episodes before START."
        )
    tested = set(data.learned_from) if any(entry.trained_on for entry in entries) else set()
    for entry in entries:
        seen = len(tested.intersection(entry.trained_on))
        if seen:
            notes.append(f"{entry.name} trained on {seen} of these episodes, so its result here flatters it.")
    return notes
