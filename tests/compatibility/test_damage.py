"""A stored agent or predictor that has lost a part is refused by name, and never plays on."""

import json
from pathlib import Path

import pytest
import release

import okp_gym as okp
from baselines import LAECT, load_agent, load_predictor

HERE = Path(__file__).parent
RELEASE = HERE / "release-0.4.0"
REFERENCES = Path(okp.__file__).parents[1] / "baselines" / "references"
AGENTS = [
    *(RELEASE / f"{name}.json" for name in ("agent-bare", "agent-shielded", "hindsight-items-fair", "job-agent-bare")),
    RELEASE / "agent-nights-shielded.json",
    HERE / "formats/v5/told-agent.json",
    *REFERENCES.glob("*rifting*.json"),
]
PREDICTORS = [RELEASE / "predictor-best.json", RELEASE / "predictor-critical.json", HERE / "formats/v2/predictor.json"]


def network_damages(layers):
    """Without the first, the last or all layers, and with each part of each layer cut short or not a number."""
    yield from (layers[1:], layers[:-1], [])
    for place, layer in enumerate(layers):
        weight, bias = layer["weight"], layer["bias"]
        for change in (
            {"bias": bias[:-1]},
            {"bias": [None, *bias[1:]]},
            {"weight": weight[:-1]},
            {"weight": [row[:-1] for row in weight]},
            {"weight": [weight[0][:-1], *weight[1:]]},
            {"weight": "x"},
        ):
            yield [*layers[:place], layer | change, *layers[place + 1 :]]


@pytest.mark.parametrize("file", [*AGENTS, *PREDICTORS], ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_a_network_that_has_lost_a_part_is_refused(file, tmp_path):
    content = json.loads(file.read_text())
    key, load = ("layers", load_agent) if file in AGENTS else ("network", load_predictor)
    for layers in network_damages(content[key] or []):
        if layers or not content.get("rule"):  # A searched rule needs no network.
            (tmp_path / "mine.json").write_text(json.dumps(content | {key: layers}))
            with pytest.raises(ValueError, match=r"mine\.json is damaged"):
                load(tmp_path / "mine.json")


def edits(content):
    """Each field removed, emptied, cut short or of another type."""
    for key, value in content.items():
        yield key, {name: one for name, one in content.items() if name != key}
        for other in (None, "x", [], {}, value[:-1] if isinstance(value, list) else [1]):
            yield f"{key}={other!r:.20}", content | {key: other}
        if isinstance(value, dict):
            yield from ((f"{key}.{inner}", content | {key: edited}) for inner, edited in edits(value))


@pytest.mark.parametrize("file", [*AGENTS, *PREDICTORS], ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_after_any_other_edit_it_is_refused_by_name_or_it_can_be_played(file, tmp_path):
    source = okp.Drifting(30) if "v" not in file.parent.name else okp.PowerLaw(30, bounds=(1, 100))
    if "job" in file.name or "nights" in file.name:
        source = release.JOBS if "job" in file.name else release.calendars()["nights"]
    failures = []
    for edit, content in edits(json.loads(file.read_text())):
        (tmp_path / "mine.json").write_text(json.dumps(content))
        try:
            if file in AGENTS:
                policy = load_agent(tmp_path / "mine.json")
            else:
                policy = LAECT(source.bounds, 1, load_predictor(tmp_path / "mine.json"))
            okp.evaluate({"it": policy}, source, 2, time_limit=0)
        except Exception as error:
            if not (isinstance(error, ValueError) and "mine.json" in str(error)):
                failures.append(f"{edit}: {error!r:.150}")
    assert not failures, "\n".join(failures)
