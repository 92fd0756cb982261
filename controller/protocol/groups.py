"""A cell's user groups: one by one as a report gives them, and packed into flat arrays.

A city's reports hold millions of levels. Packed, they take far less memory, compare at once,
and NumPy reads them in place.
"""

import struct
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, count, pairwise
from operator import eq
from typing import Annotated, Any, overload

from pydantic import AliasChoices, Field

from controller.protocol import limits
from controller.protocol.fields import CellId, Message, Number

MOST_DBM, MOST_WEIGHT = 300, 1e15
LevelDbm = Annotated[Number, Field(ge=-MOST_DBM, le=MOST_DBM)]


class UserGroup(Message):
    """Users at one spot. All levels share one reference."""

    weight: Annotated[Number, Field(ge=0, le=MOST_WEIGHT)] = 1.0
    """The group's part of the traffic if `per_user`, else its part in the mean efficiency."""
    signal_dbm: LevelDbm
    floor_dbm: LevelDbm
    """Noise plus all interference that is not listed."""
    neighbours: dict[CellId, LevelDbm] = Field(
        default={},
        max_length=limits.MAX_NEIGHBOURS,
        # Ignored as an unknown field, the other spelling would plan for no interference at all.
        validation_alias=AliasChoices("neighbours", "neighbors"),
    )
    """Each neighbour's level while it transmits."""


@dataclass(frozen=True, eq=False, repr=False)
class PackedGroups(Sequence[UserGroup]):
    """It stands in for a report's `users`, and makes a `UserGroup` only when asked for one.

    A *link* is one neighbour as one group hears it. Numbers are in the machine's own byte order.
    """

    names: tuple[str, ...]
    own: bytes
    """Doubles, `[group, 3]`: weight, signal and floor."""
    link_counts: bytes
    """32-bit integers, by group."""
    link_name: bytes
    """32-bit integers: places in `names`."""
    link_dbm: bytes
    """Doubles."""

    @staticmethod
    def of(groups: Iterable[UserGroup]) -> "PackedGroups":
        if isinstance(groups, PackedGroups):
            return groups
        own: list[float] = []
        levels: list[float] = []
        heard: list[str] = []
        counts = []
        for group in groups:
            neighbours = group.neighbours
            own += (group.weight, group.signal_dbm, group.floor_dbm)
            counts.append(len(neighbours))
            heard += neighbours
            levels += neighbours.values()
        place = defaultdict[str, int](count().__next__)
        link_name = _packed("i", list(map(place.__getitem__, heard)))
        names = tuple(map(sys.intern, place))
        return PackedGroups(
            names, _packed("d", own), _packed("i", counts), link_name, _packed("d", levels)
        )

    @property
    def links(self) -> int:
        return len(self.link_dbm) // 8

    def as_mappings(self) -> Iterator[dict[str, Any]]:
        """Each group's fields, as in JSON."""
        own, levels = (memoryview(doubles).cast("d") for doubles in (self.own, self.link_dbm))
        names = [self.names[k] for k in memoryview(self.link_name).cast("i")]
        ends = pairwise(accumulate(memoryview(self.link_counts).cast("i"), initial=0))
        for k, (first, end) in enumerate(ends):
            yield {
                "weight": own[3 * k],
                "signal_dbm": own[3 * k + 1],
                "floor_dbm": own[3 * k + 2],
                "neighbours": dict(zip(names[first:end], levels[first:end], strict=True)),
            }

    def __len__(self) -> int:
        return len(self.link_counts) // 4

    def __iter__(self) -> Iterator[UserGroup]:
        return (UserGroup.model_construct(**fields) for fields in self.as_mappings())

    @overload
    def __getitem__(self, index: int) -> UserGroup: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[UserGroup]: ...
    def __getitem__(self, index: int | slice) -> UserGroup | Sequence[UserGroup]:
        return tuple(self)[index]

    def __eq__(self, other: object) -> bool:
        """As the groups would compare: the order of a group's neighbours does not count."""
        if not isinstance(other, PackedGroups | tuple):
            return False
        if other is self:
            return True
        theirs = PackedGroups.of(other)
        return self.own == theirs.own and (
            vars(self) == vars(theirs) or all(map(eq, self.as_mappings(), theirs.as_mappings()))
        )

    def __hash__(self) -> int:
        return hash(self.own)

    def __repr__(self) -> str:
        return repr(tuple(self))


def links_of(groups: Sequence[UserGroup] | None) -> int:
    if isinstance(groups, PackedGroups):
        return groups.links
    return sum(len(group.neighbours) for group in groups or ())


def _packed(code: str, values: Sequence[float]) -> bytes:
    return struct.pack(f"{len(values)}{code}", *values)
