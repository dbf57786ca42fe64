"""The changes of a signal: its steps or bends, and the states that it switches between."""

from dprox.changes.find import ChangeResult, find_changes, find_in_record
from dprox.changes.options import ChangeOptions

__all__ = ["ChangeOptions", "ChangeResult", "find_changes", "find_in_record"]
