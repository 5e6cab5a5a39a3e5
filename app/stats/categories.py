"""A categorical attribute of a population's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.stats.arrays import Counts, Indices, Mask


@dataclass(frozen=True, eq=False)
class Categories:
    """Unit i belongs to `labels[index[i]]`. `name` is the attribute's, for messages."""

    name: str
    labels: tuple[str, ...]
    index: Indices

    @cached_property
    def sizes(self) -> Counts:
        return np.bincount(self.index, minlength=len(self.labels))

    def count(self, units: Indices | Mask) -> Counts:
        """How many of these units fall in each category."""
        return np.bincount(self.index[units], minlength=len(self.labels))


def cross(*attributes: Categories) -> Categories:
    """The combinations that occur, labelled like `Wales / coast`."""
    crossed = attributes[0]
    for other in attributes[1:]:
        width = len(other.labels)
        pairs, index = np.unique(crossed.index * width + other.index, return_inverse=True)
        labels = tuple(f"{crossed.labels[pair // width]} / {other.labels[pair % width]}" for pair in pairs)
        crossed = Categories(f"{crossed.name} / {other.name}", labels, index)
    return crossed
