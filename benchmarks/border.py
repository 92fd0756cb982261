"""What it costs to split a city between two controllers, each foreign to the other."""

from dataclasses import replace

import numpy as np

from benchmarks.table import Table
from controller.control.offline import OfflineLoop
from controller.model.compiled import Bools
from sim_bts.closed_loop.engines import Tunings
from sim_bts.closed_loop.offline import FixedPlan, Run, play
from sim_bts.engine import Tally
from sim_bts.scenario.config import Scenario
from sim_bts.scenario.world import World

_PERIODS = 4
_BORDER_LOSS = 0.05


def _planned(world: World, regions: list[Bools], scale: float) -> FixedPlan:
    """Each region's controller hears every report, and allows only its own cells."""
    reports = world.topology.reports(scale * world.traffic.rates(0))
    masks = {}
    for region in regions:
        allowed = frozenset(np.array(world.topology.cells)[region].tolist())
        loop = OfflineLoop(replace(world.scenario.controller.setup(), allowed=allowed))
        decisions = [loop.period(5.0 * k, reports) for k in range(_PERIODS)]
        masks |= {cell: command.mask for cell, command in decisions[-1].commands.items()}
    return FixedPlan(Tunings(masks))


def _near_border(world: World, west: Bools) -> Bools:
    """Cells that the other region alone slows by more than a little."""
    network = world.network
    beside_others = network.pattern_rates(
        np.eye(len(west), dtype=np.bool_) | (west != west[:, None])
    )
    return np.asarray(beside_others.diagonal() < (1 - _BORDER_LOSS) * network.alone_rate)


def _delay_ms(tally: Tally, cells: Bools) -> float:
    return 1e3 * float(tally.queue_area[cells].sum() / max(tally.arrivals[cells].sum(), 1))


def _rows(
    cells: int, duration_s: float, scheme: str, loads: tuple[float, ...]
) -> list[list[object]]:
    scenario = {
        "duration_s": duration_s,
        "network": {"kind": "city", "cells": cells, "per_user": False},
        "traffic": {"kind": "steady", "load": 1, "spread": "rate"},
        "controller": {"scheme": scheme, "carrier": {"blocks": 25}},
    }
    world = World.of(Scenario.model_validate(scenario))
    east_m = world.topology.xy_m[:, 0]
    west, everyone = east_m < np.median(east_m), np.ones(cells, np.bool_)
    border = _near_border(world, west)
    rows = []
    for load in loads:
        one, two = (
            play(Run(world, _planned(world, regions, load), 0, scale=load, warm_up_s=10)).tally
            for regions in ([everyone], [west, ~west])
        )
        row: list[object] = [scheme, load, int(border.sum())]
        for part in (everyone, border):
            whole_ms, split_ms = _delay_ms(one, part), _delay_ms(two, part)
            row.append(f"{whole_ms:.1f} → {split_ms:.1f} ({split_ms / whole_ms - 1:+.1%})")
        rows.append(row)
    return rows


def run(quick: bool) -> list[Table]:
    cells, duration_s, loads = (40, 20, (0.85,)) if quick else (200, 200, (0.6, 0.85, 0.95))
    return [
        Table(
            "The border between two regions",
            f"A city of {cells} cells on 25 blocks under steady traffic, planned by one controller "
            f"and by two that take a half each; simulated mean delay over {duration_s} s of the "
            f"same packets. A border cell is one that the other half slows by over "
            f"{_BORDER_LOSS:.0%}. Traffic is in proportion to full-reuse rates. One run each.",
            ("Scheme", "Load", "Border cells", "Delay of all, ms", "At the border, ms"),
            [
                row
                for scheme in ("refined", "conservative")
                for row in _rows(cells, duration_s, scheme, loads)
            ],
        )
    ]
