"""`--vary`: the grid of settings that a job is run with."""

from collections.abc import Mapping
from typing import Any

from dprox.store.names import safe_name


def setting_suffix(setting: Mapping[str, Any]) -> str:
    """What follows an input's name in that of its group, such as `@scale=4,lam_factor=0.5`."""
    pairs = (f"{name}={value_text(value)}" for name, value in setting.items())
    return safe_name("@" + ",".join(pairs)) if setting else ""


def value_text(value: Any) -> str:
    """A value of a setting, as it would be typed."""
    return "auto" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
