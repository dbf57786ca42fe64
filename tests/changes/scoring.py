"""What the tests of changes share."""

import numpy as np

from dprox.changes import ChangeOptions, find_in_record


def find(z, **options):
    """`find_changes`, with its warnings left in the result."""
    return find_in_record(z, ChangeOptions(**options))


def f1(found, true, margin):
    """Each true change takes the first one found within `margin` that is still free."""
    hits = index = 0
    for place in true:
        index = max(index, np.searchsorted(found, place - margin))
        if index < len(found) and found[index] <= place + margin:
            hits, index = hits + 1, index + 1
    return 2 * hits / (len(found) + len(true))
