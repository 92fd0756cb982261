"""The `ocudu` driver, on a stand-in for OCUDU's WebSocket."""

import asyncio

import pytest

from agents.config import AgentConfig
from agents.radio import RadioError, Tuning
from agents.reporter import Reporter
from agents.stacks.ocudu import OcuduRadio
from agents.stacks.options import OcuduOptions
from tests.agents.rig import USERS
from tests.agents.stand_ins import Ocudu, ocudu_cell
from tests.servers import eventually


@pytest.fixture
async def stack():
    async with Ocudu() as server:
        yield server


class Cell:
    """The driver and the agent's reporter."""

    def __init__(self, stack, patience_s=60, apply=None, **options):
        self.radio = OcuduRadio(OcuduOptions(url=stack.url, **options), 1e4, patience_s, apply)
        self._stack, self._reporter = stack, Reporter(AgentConfig(cell="a"), boot="x")

    async def report(self, *cells):
        """After one more period of these cells."""
        measuring = asyncio.create_task(self.radio.measure())
        await eventually(lambda: self._stack.subscribers)
        await self._stack.period(*cells)
        measured = await measuring
        return self._reporter.report(measured.model_copy(update={"users": USERS}), 0)

    async def complains(self, words):
        async with asyncio.timeout(60):
            while True:
                try:
                    await self.radio.measure()
                except RadioError as error:
                    if words in str(error):
                        return str(error)


async def test_offered_traffic_comes_from_rlc_with_its_drops(stack):
    cell = Cell(stack, prbs=50, downlink_slots=4)
    assert await cell.report(ocudu_cell()) is None
    await stack.bearer(0, 300, dropped=100)
    await stack.bearer(1, 100)
    report = await cell.report(ocudu_cell({0: (2e6, 9000), 1: (8e5, 0)}, used=[50, 50, 30, 20, 0]))
    assert (report.arrival_rate, report.packet_bits, report.interval_s) == (500, 8000, 1)
    assert (report.served_bps, report.backlog_packets, report.utilisation) == (2.8e6, 9, 0.75)


async def test_without_rlc_metrics_the_buffers_growth_shows_overload(stack):
    cell = Cell(stack)
    await cell.report(ocudu_cell({0: (1e6, 500_000)}))
    grown = await cell.report(ocudu_cell({0: (1e6, 750_000)}, used=[9, 9]))
    assert (grown.arrival_rate, grown.served_bps, grown.utilisation) == (300, 1e6, None)
    swapped = await cell.report(ocudu_cell({1: (1e6, 0)}))
    assert (swapped.arrival_rate, swapped.backlog_packets) == (100, 0)
    assert (await cell.report(ocudu_cell())).arrival_rate == 0


async def test_bearers_go_to_their_own_cell_as_users_come_and_go(stack):
    cell, other = Cell(stack, pci=2), ocudu_cell({0: (1e6, 0)}, pci=1)
    await cell.report(other, ocudu_cell({1: (0, 0)}, pci=2))
    for ue, sdus in ((0, 5000), (1, 20), (2, 3)):
        await stack.bearer(ue, sdus)
    assert (await cell.report(other, ocudu_cell({2: (0, 0)}, pci=2))).arrival_rate == 23


@pytest.mark.parametrize("options", [{}, {"pci": 7}])
async def test_it_never_guesses_which_cell_is_meant(stack, options):
    complaint = asyncio.create_task(Cell(stack, 0.05, **options).complains("PCIs 1, 2; set"))
    await eventually(lambda: stack.subscribers)
    await stack.period(ocudu_cell(pci=1), ocudu_cell(pci=2))
    assert "radio.options.pci" in await complaint


async def test_cut_and_senseless_messages_are_skipped(stack):
    cell, busy = Cell(stack), ocudu_cell({0: (1e6, 0)})
    await cell.report(busy)
    whole = stack.text(cells=[busy])
    odd = [whole.replace("1000000.0", bad) for bad in ("NaN", "-1", "null", "1e99")]
    for junk in (whole[:60], "", "[]", "[" * 9000, '{"cells": 3}', whole, *odd):
        await stack.send(junk)
    await stack.subscribers[0].send_bytes(b"\xff")
    while (report := await cell.report(busy)) is None:
        pass
    assert report.arrival_rate == 100


async def test_it_outlasts_restarts_and_counts_nothing_for_the_gap():
    stack = Ocudu()
    cell = Cell(stack)
    for bps in (1e6, 2e6, 3e6):
        async with stack:
            assert await cell.report(ocudu_cell({0: (bps, bps)})) is None
            report = await cell.report(ocudu_cell({0: (bps, bps)}))
            assert (report.arrival_rate, report.interval_s) == (bps / 1e4, 1)
        stack.at = stack.at.replace(second=30)


async def test_each_kind_of_silence_is_named():
    stack = Ocudu(json_enabled=False)
    cell = Cell(stack, patience_s=0.05)
    assert f"127.0.0.1:{stack.port}" in await cell.complains("remote_control.enabled")
    async with stack:
        await cell.complains("metrics.enable_json")
    stack = Ocudu()
    cell = Cell(stack, patience_s=0.05)
    async with stack:
        await cell.complains("enable_sched")
        await eventually(lambda: stack.subscribers)
        await stack.period(ocudu_cell())
        await cell.complains("gone silent")


async def test_a_plan_is_refused_unless_a_program_takes_it(stack):
    tuning, taken = Tuning(mask="0110", prbs=[(10, 29)]), []
    with pytest.raises(RadioError, match="cannot place PRBs while it runs"):
        await Cell(stack).radio.apply(tuning)

    async def apply(given):
        taken.append(given)

    cell = Cell(stack, apply=apply, prbs=50, downlink_slots=1)
    await cell.radio.apply(tuning)
    await cell.report(ocudu_cell())
    assert (await cell.report(ocudu_cell(used=[10, 0]))).utilisation == 0.5
    assert taken == [tuning]
