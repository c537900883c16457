"""`help()` explains everything that is exported."""

import importlib
import inspect
import re

import pytest

PUBLIC = ("okp_gym", "okp_gym.plots", "okp_gym.sb3", "baselines", "baselines.theory", "train")
OURS = ("okp_gym", "baselines", "train")


def exported():
    for module in map(importlib.import_module, PUBLIC):
        for name in module.__all__:
            subject = getattr(module, name)
            if callable(subject):
                yield name, subject
            if inspect.isclass(subject):
                yield from methods_of(subject)


def methods_of(kind):
    """Those that another library's class defines as well are explained there."""
    theirs = {name for base in kind.__mro__ if not base.__module__.startswith(OURS) for name in vars(base)}
    for name, method in inspect.getmembers(kind, lambda member: inspect.isfunction(member) or inspect.ismethod(member)):
        if not name.startswith("_") and name not in theirs and getattr(method, "__module__", "").startswith(OURS):
            yield f"{kind.__name__}.{name}", method


def unexplained(subject):
    text = (subject.__doc__ if inspect.isclass(subject) else inspect.getdoc(subject)) or ""
    has_init = inspect.isclass(subject) and subject.__init__ is not object.__init__
    signature = inspect.signature(subject.__init__ if has_init else subject)
    listed = text.partition("Args:")[2]
    names = [name for name in signature.parameters if name != "self"]
    missing = [name for name in names if not re.search(rf"(?m)^ +\**{name}: \S", listed)]
    if not inspect.isclass(subject) and signature.return_annotation is not None and "Returns:" not in text:
        missing.append("the result")
    if (
        not inspect.isclass(subject)
        and re.search(r"(?m)^ +raise ", inspect.getsource(subject))
        and "Raises:" not in text
    ):
        missing.append("the errors")
    return missing if text else ["everything"]


@pytest.mark.parametrize("subject", [pytest.param(subject, id=name) for name, subject in exported()])
def test_arguments_results_and_errors_are_explained(subject):
    assert unexplained(subject) == []


def test_the_check_sees_each_omission():
    def sloppy(first, second) -> int:
        """Does something.

        Args:
            first: A number.
        """
        raise ValueError

    assert unexplained(sloppy) == ["second", "the result", "the errors"]


@pytest.mark.parametrize(
    "name", ["CTIFPenalty", "Shield", "Shortlist", "RegretReward", "RecordRatio", "MarginReward", "Shielded"]
)
def test_help_shows_a_wrappers_real_arguments(name):
    kind = dict(exported())[name]
    assert list(inspect.signature(kind).parameters) == list(inspect.signature(kind.__init__).parameters)[1:]
