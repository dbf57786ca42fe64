"""A kind of dataset with no mathematics, to test the engine by itself."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dprox import InputError
from dprox.jobs.engine.dataset import Dataset, Outcome, status_of


@dataclass(kw_only=True)
class Counting(Dataset):
    """Its model is the length of its name, and an item's value is that plus its number."""

    source: str | None = None
    bad: Sequence[int] = ()  # items that fail
    error: Exception | None = None  # what they fail with, if not bad input

    def tune(self, group, pool):
        return {"model": len(self.name)}

    def task(self, span, attributes):
        error = (self.error or InputError("unexpected item")) if span.start in self.bad else None
        return functools.partial(_count, span, attributes["model"], error)


def _count(span, model, error, group):
    if error:
        raise error
    return Outcome(
        tables={"frames": {"value": model + np.array(span), "status": status_of([True] * len(span))}}
    )
