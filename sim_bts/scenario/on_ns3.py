"""What changes in a scenario when ns-3 runs it."""

from collections.abc import Sequence

from controller.model.link import RadioLink
from controller.protocol.errors import InputError, shown
from controller.service.config import CarrierConfig, CellConfig, Config
from sim_bts.engine.ns3.lte import usable_blocks
from sim_bts.engine.ns3.users import LEAST_SNR_DB, Users
from sim_bts.scenario.config import Scenario, TruthConfig
from sim_bts.topology import Topology

_CARRIER = CarrierConfig(standard="lte", bandwidth_hz=10e6)
_DURATION_S = 60.0
_DELIVERED_BPS_HZ = (
    (LEAST_SNR_DB, 0.15), (0, 0.40), (3, 0.77), (6, 0.86), (9, 1.41), (12, 1.83), (15, 2.20),
    (18, 2.94), (21, 4.06),
)  # fmt: skip
_MOST_CELLS, _MOST_USERS, _MOST_USERS_A_CELL = 64, 1000, 256


def adapted(scenario: Scenario, cells: Sequence[str]) -> Scenario:
    """With ns-3's link as the truth behind loads, a controller that fits, and a short run."""
    controller = _controller(scenario.controller, cells)
    carrier, blocks = controller.carrier, usable_blocks(controller.carrier)
    unused = 1 - sum(carrier.block_shares[:blocks])
    truth = TruthConfig(
        link_model=RadioLink(table=_DELIVERED_BPS_HZ, overhead=max(unused, 0.0)),
        scheduler="worst-block" if scenario.ns3.scheduler == "pf" else "per-block",
        handover_hysteresis_db=scenario.truth.handover_hysteresis_db,
    )
    update: dict[str, object] = {"controller": controller, "truth": truth}
    if controller.max_handover_offset_db:
        update["ns3"] = scenario.ns3.model_copy(update={"control_errors": True})
    if scenario.duration_s is None and scenario.traffic.kind in ("steady", "hot-spots"):
        update["duration_s"] = max(_DURATION_S, scenario.controller.period_s)
    return scenario.model_copy(update=update)


def _controller(config: Config, cells: Sequence[str]) -> Config:
    """An LTE carrier, and no cell planned on a short last block, which ns-3 never uses."""
    if "carrier_config" not in config.model_fields_set:
        config = config.model_copy(update={"carrier_config": _CARRIER})
    last = usable_blocks(config.carrier)
    if last == config.carrier.blocks:
        return config
    limited = dict(config.cells)
    for cell in config.allowed_cells or cells:
        own = limited.get(cell, CellConfig())
        forbidden = (*own.forbidden_blocks, (last, last))
        share = min(own.min_share, config.carrier.share("1" * last + "0"))
        limited[cell] = own.model_copy(update={"forbidden_blocks": forbidden, "min_share": share})
    return config.model_copy(update={"cells": limited})


def check(scenario: Scenario, topology: Topology) -> list[str]:
    """Warnings about keys that ns-3 ignores. Raises `InputError` if it cannot take the users."""
    users = Users.of(topology.cells, topology.users)
    cells, remedy = users.cells, "simulate fewer, with network.nearest or network.cells"
    if len(cells) > _MOST_CELLS or len(users) > _MOST_USERS:
        raise InputError(
            f"engine: ns3 takes up to {_MOST_CELLS} cells and {_MOST_USERS} users, and this "
            f"network has {len(cells)} and {len(users)}; {remedy}"
        )
    for k, cell in enumerate(cells):
        if (count := int((users.home == k).sum())) > _MOST_USERS_A_CELL:
            raise InputError(
                f"engine: ns3 takes up to {_MOST_USERS_A_CELL} users a cell, and {shown(cell)} has "
                f"{count}; give it fewer"
            )
    if not len(users):
        raise InputError(
            f"engine: ns-3 reaches no user whose SNR is below {LEAST_SNR_DB:g} dB, and here that "
            "is every one; raise the cells' power"
        )
    truth, offsets = scenario.truth, scenario.controller.max_handover_offset_db > 0
    ignored = {
        "truth": truth != TruthConfig(handover_hysteresis_db=truth.handover_hysteresis_db),
        "ns3.control_errors, with handover offsets,": offsets and not scenario.ns3.control_errors,
        "network.per_user": scenario.network.per_user is False,
    }
    return [
        f"The scenario's {key} has no effect on ns-3." for key, given in ignored.items() if given
    ]
