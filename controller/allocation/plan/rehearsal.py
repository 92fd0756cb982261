"""Small problems that between them call every compiled function."""

from collections.abc import Iterator

from controller.model.carrier import Carrier
from controller.model.merging import Detail, merged
from controller.model.settings import Settings
from controller.protocol.groups import PackedGroups
from controller.protocol.report import Report, UserGroup


def rehearsals() -> Iterator[tuple[list[Report], Carrier, Settings]]:
    reports = [
        Report(
            cell=cell,
            arrival_rate=arrival_rate,
            packet_bits=1e6,
            users=(UserGroup(signal_dbm=-70, floor_dbm=-95, neighbours={neighbour: -72}),),
        )
        for cell, neighbour, arrival_rate in (("a", "b", 20), ("b", "c", 30), ("c", "a", 40))
    ]
    yield reports, Carrier(20e6, 8), Settings(scheme="refined")
    yield reports, Carrier(20e6, 8), Settings(scheme="conservative")
    yield reports, Carrier(20e6, 4), Settings(scheme="refined", contiguous=True)
    yield (
        reports,
        Carrier(20e6, 4),
        Settings(scheme="orthogonal", contiguous=True, pinned={"a": "1000"}),
    )
    per_user = [
        r.model_copy(update={"users": 2 * (r.users or ()), "per_user": True}) for r in reports
    ]
    merged(PackedGroups.of(per_user[0].users or ()), Detail(1, 0.0))  # only a city asks for it
    yield per_user, Carrier(20e6, 4), Settings(scheme="conservative")
    yield per_user, Carrier(20e6, 4), Settings(scheme="refined")
    yield per_user, Carrier(20e6, 4), Settings(scheme="refined", scheduler="worst-block")
    yield per_user, Carrier(20e6, 4), Settings(max_handover_offset_db=3)
