"""Counters' PRB utilisation against a network whose true rates are known."""

import numpy as np
import pytest

from sim_bts.scenario import plausibility
from sim_bts.scenario.config import Scenario
from sim_bts.scenario.own_files import uncalibrated
from sim_bts.scenario.own_load import cell_loads
from sim_bts.scenario.world import World
from tests.files.commands import snapshot

DRIVE = "cell,rsrp,n1 cell,n1 rsrp\na,-80,b,-86\na,-90,c,-93\nb,-82,a,-88\nc,-85,a,-95\n"
HEADER = "Start Time,cell,DL Traffic (Mbit/s),DL PRB Usage (%)\n"


def world_of(drive, **more):
    return World.of(Scenario.model_validate({"network": {"measurements": drive}, **more}))


def test_counters_of_simulated_cells_give_their_hidden_rates_back(write):
    drive = write(DRIVE, "drive.csv")
    real = world_of(drive, traffic={"kind": "steady"}, truth={"efficiency": [0.4, 1.6]})
    queues, rows = real.queues(), HEADER
    for hour, load in enumerate((0.02, 0.06, 0.14, 0.1)):
        tally = queues.advance(600, load * real.network.alone_rate)
        for cell, bits, busy_s in zip("abc", tally.served_bits, tally.airtime_s, strict=True):
            signalling = 0.05 * (load < 0.05)
            rows += f"2026-03-13 0{hour}:00,{cell},{bits / 6e8},{busy_s / 6 + 100 * signalling}\n"
    # The load that is asked for scales the traffic, and must not touch the rates.
    fitted = world_of(drive, traffic={"file": write(rows), "load": 0.9})
    assert fitted.network.alone_rate == pytest.approx(real.network.alone_rate, rel=0.06)
    before = uncalibrated(fitted.scenario, fitted.topology)
    assert np.abs(before.alone_rate / real.network.alone_rate - 1).max() > 0.2
    trace = fitted.traffic.shape
    for load in cell_loads(before, fitted.network, trace.samples, trace.utilisation).values():
        assert load.modelled == pytest.approx(load.measured, rel=0.06)


def test_lone_cells_are_scaled_by_hand_s_figures_and_nonsense_is_called_so(write):
    # At 30 dB, 20 MHz carries 199.3 Mbit/s by Shannon.
    drive = write("cell,rsrp,n1 cell,n1 rsrp\n" + "".join(f"{c},-93,,\n" for c in "abcd"), "d.csv")
    rows = {"a": "19.93,20", "b": "19.93,5", "c": "19.93,", "d": "0.1,99"}
    times = ("2026-03-13 08:00", "2026-03-13 09:00")
    trace = write(HEADER + "".join(f"{t},{c},{row}\n" for t in times for c, row in rows.items()))
    world = world_of(drive, traffic={"file": trace})
    assert world.topology.efficiency == pytest.approx([0.5, 2, 0.5, 0.1], rel=0.01)
    assert "the utilisation makes no sense in d:" in " ".join(plausibility.doubts(world.warnings))
    assert "demand than their counters show (1): d" in " ".join(plausibility.doubts(world.warnings))
    off = world_of(drive, traffic={"file": trace, "columns": {"utilisation": ""}})
    assert off.topology.efficiency is None
    lines = snapshot("--measurements", drive, "--traffic", trace)[1].splitlines()
    assert [line.split() for line in lines[-2:]] == [
        ["a", "20.0%", "10.0%"],
        ["b", "5.0%", "10.0%"],
    ]
