"""Reading one action, in any of the forms that libraries pass."""

from typing import Any

from okp_gym import checks

_ACCEPTS = {0: False, 1: True}


def accepts(action: Any) -> bool:
    """Whether an action is to accept. Looking a number up takes a fraction of the time of the full check."""
    try:
        return _ACCEPTS[action]
    except (KeyError, TypeError):
        return bool(checks.actions(action, 1)[0])
