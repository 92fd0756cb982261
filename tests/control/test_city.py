"""Decisions on networks past the exact solver's reach, and with power control."""

from dataclasses import replace

from controller.allocation.solver import Solver
from controller.control.inbox import Inbox
from controller.control.offline import OfflineLoop
from controller.control.planner import Planner
from sim_bts import city, hexagons, rates_at_load
from tests.control.cells import setup


def test_a_search_cut_short_goes_on_in_later_periods_and_then_rests():
    topology, config = city(60, seed=1).with_per_user(False), setup()
    reports = topology.reports(rates_at_load(topology, 0.7))
    inbox, planner, decisions = Inbox(config), Planner(Solver()), []
    for period in range(16):
        for report in reports:
            inbox.add_report(report, 5.0 * period)
        deadline_s = None if period else 1e-6
        decisions.append(planner.decide(inbox.view(5.0 * period), deadline_s=deadline_s))
    first, second, *_, last = decisions
    assert "the search went on" in second.reason
    assert last.delay_s < first.delay_s
    assert last.solved is None


def test_one_cell_s_surge_in_a_city_is_served_and_leaves_most_cells_alone():
    topology, loop = city(100, seed=1).with_per_user(False), OfflineLoop(setup())
    rates = rates_at_load(topology, 0.5)
    calm = loop.period(5, topology.reports(rates))
    cell = max(calm.cells, key=lambda name: calm.cells[name].forecast.load)
    rates[topology.cells.index(cell)] *= 1.1 / calm.cells[cell].forecast.load
    decision = loop.period(10, topology.reports(rates))
    assert decision.cells[cell].forecast.load < 1
    assert 0 < len(decision.to_send) < len(topology) / 2


def test_power_offsets_are_commanded_and_withdrawn():
    topology, config = hexagons(5, seed=2), setup(settings={"power_control": True})
    loop, reports = OfflineLoop(config), topology.reports(rates_at_load(topology, 0.8))
    decision = loop.period(5, reports)
    offsets_db = {cell: command.power_offset_db for cell, command in decision.commands.items()}
    assert offsets_db == decision.plan.power_offsets_db
    assert max(offsets_db.values()) > 0.5
    assert loop.period(10, reports).to_send == ()
    loop.inbox.setup = replace(config, settings=replace(config.settings, power_control=False))
    assert {command.power_offset_db for command in loop.period(15, reports).commands.values()} == {
        0
    }
