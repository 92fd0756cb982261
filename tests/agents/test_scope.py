"""The `scope` driver, on a stand-in for SCOPE's folder."""

import asyncio
import fcntl
import random

import pytest

from agents.config import AgentConfig
from agents.radio import RadioError, Tuning
from agents.reporter import Reporter
from agents.stacks.options import ScopeOptions
from agents.stacks.scope import ScopeRadio
from tests.agents.rig import USERS
from tests.agents.stand_ins import SCOPE_COLUMNS, Scope

MASK = "11111000000000001"


@pytest.fixture
def scope(tmp_path):
    return Scope(tmp_path)


class Cell:
    """The driver and the agent's reporter, on a clock that the test moves."""

    def __init__(self, scope, **options):
        self.now_s = 0.0
        options = ScopeOptions(directory=scope.directory, **options)
        self.radio = ScopeRadio(options, packet_bits=1e4, clock=lambda: self.now_s)
        self._reporter = Reporter(AgentConfig(cell="a"), boot="x")

    async def report(self, after_s=1):
        self.now_s += after_s
        measured = await self.radio.measure()
        return self._reporter.report(measured.model_copy(update={"users": USERS}), self.now_s)


async def started(scope, **options):
    cell = Cell(scope, **options)
    assert await cell.report() is None
    return cell


def mbps(report):
    return pytest.approx(report.arrival_rate * report.packet_bits / 1e6, rel=1e-4)


async def test_traffic_is_what_was_served_and_what_the_buffers_gained(scope):
    scope.run(400, {1: {"mbps": 9, "buffer": 1000}, 2: {"mbps": 9}})
    cell = await started(scope)
    scope.run(8, {1: {"mbps": 2, "buffer": 1000, "granted": 2500}, 2: {"mbps": 1, "granted": 1250}})
    report = await cell.report()
    assert (mbps(report), report.served_bps, report.interval_s) == (3, 3e6, 2)
    assert (report.utilisation, report.backlog_packets) == (pytest.approx(0.3), 0.8)
    for k in range(1, 9):
        scope.run(1, {1: {"mbps": 2, "buffer": 1000 + 125_000 * k, "granted": 8000}})
    report = await cell.report()
    assert (mbps(report), report.served_bps, report.backlog_packets) == (6, 2e6, 800.8)


async def test_a_buffer_that_stands_full_shows_a_full_cell_though_grants_do_not(scope):
    full = {1: {"mbps": 0.8, "buffer": 183_000, "granted": 320, "prbs": 2}}
    stuck = {1: {"mbps": 0, "buffer": 183_000}}
    scope.run(1, full)
    cell = await started(scope, prbs=50)
    scope.run(4, full)
    assert (await cell.report()).utilisation == 1
    scope.run(4, stuck)
    assert (await cell.report()).utilisation == 0


@pytest.mark.parametrize("seed", range(3))
async def test_however_the_writes_are_cut_every_row_counts_once(scope, seed):
    rng, cell, text, sent = random.Random(seed), await started(scope), SCOPE_COLUMNS + "\n", 0
    for _ in range(40):
        scope.at_ms += 250
        text += scope.line(1, mbps=(rate := rng.randrange(1, 900) / 100))
        sent += rate * 250_000
    counted = 0
    with scope.file(1).open("w") as file:
        while text:
            cut = rng.randrange(1, 150)
            file.write(text[:cut])
            file.flush()
            text = text[cut:]
            if report := await cell.report(after_s=0):
                counted += report.arrival_rate * report.packet_bits * report.interval_s
    assert counted == pytest.approx(sent, abs=8)


async def test_broken_rows_are_skipped_and_a_foreign_file_is_named(scope):
    cell = await started(scope)
    good = scope.line(1, mbps=1)
    for junk in (good[:40], "\0" * 50, good.replace(",1,7,", ",nan,7,"), scope.line(1, buffer=-5)):
        scope.append(1, junk + good.replace(",1,7,", ",1e30,7,"))
    scope.run(4, {1: {"mbps": 1}})
    assert mbps(await cell.report()) == 1
    scope.file(2).write_text("time,nof_ue\n")
    with pytest.raises(RadioError, match=r'02_metrics.csv:1: no column "Timestamp"; move'):
        await cell.report()


async def test_users_come_and_go_and_take_their_buffers_with_them(scope):
    stays = {1: {"mbps": 1}}
    cell = await started(scope)
    scope.run(4, {**stays, 2: {"buffer": 125_000}})
    report = await cell.report()
    assert (mbps(report), report.backlog_packets) == (2, 100)
    scope.run(4, stays)
    report = await cell.report()
    assert (mbps(report), report.backlog_packets) == (1, 0)
    scope.run(4, {**stays, 2: {"mbps": 2, "rnti": 99}})
    assert mbps(await cell.report()) == 3


@pytest.mark.parametrize("clock_step_ms", [0, 3_600_000, -3_600_000])
@pytest.mark.parametrize("files", ["kept", "removed", "rewritten"])
async def test_a_restart_invents_no_traffic_and_loses_none(scope, files, clock_step_ms):
    cell = await started(scope)
    scope.run(4, {1: {"mbps": 5, "buffer": 90_000}})
    await cell.report()
    if files == "removed":
        scope.file(1).unlink()
    elif files == "rewritten":
        scope.file(1).write_text(SCOPE_COLUMNS + "\n")
    scope.at_ms += 9000 + clock_step_ms
    scope.run(12, {1: {"mbps": 1}})
    report = await cell.report()
    assert (mbps(report), report.interval_s, report.backlog_packets) == (1, 3, 0)


async def test_silence_is_an_idle_cell_but_not_at_once_amid_traffic(scope):
    cell = await started(scope)
    assert (await cell.report()).arrival_rate == 0
    scope.run(4, {1: {"mbps": 5, "buffer": 900}})
    await cell.report()
    assert await cell.report(after_s=0.1) is None
    with pytest.raises(RadioError, match="stopped amid traffic"):
        await cell.report(after_s=5)
    report = await cell.report(after_s=30)
    assert (report.arrival_rate, report.backlog_packets) == (0, 0)


async def test_one_slice_can_be_planned_and_others_are_never_taken_to_obey(scope):
    whole, one = await started(scope, prbs=50), await started(scope, prbs=50, slice=2)
    await one.radio.apply(Tuning(mask=MASK))
    scope.run(4, {1: {"mbps": 1}, 2: {"mbps": 2, "tenant": 2, "prbs": 17, "granted": 2125}})
    of_all, of_one = await whole.report(), await one.report()
    assert (mbps(of_all), of_all.utilisation) == (3, None)
    assert (mbps(of_one), of_one.utilisation, of_one.mask) == (2, 0.5, MASK)
    assert scope.mask_file.read_text() == "1" * 25 + "\n"


async def test_utilisation_on_part_of_a_band_of_unknown_size_is_left_out(scope):
    scope.mask_file.write_text("11".ljust(25, "0") + "\n")
    cell = await started(scope)
    scope.run(4, {1: {"mbps": 1, "prbs": 6, "granted": 100}})
    assert (await cell.report()).utilisation is None


async def test_a_mask_is_one_line_of_25_and_is_read_back_from_the_file(scope):
    scope.mask_file.write_text(("1" * 25 + "\n") * 10)
    radio = Cell(scope).radio
    assert (await radio.measure()).mask is None
    await radio.apply(Tuning(mask=MASK))
    assert scope.mask_file.read_text() == MASK + "00000000\n"
    assert (await radio.measure()).mask == MASK
    scope.mask_file.write_text("1".ljust(25, "0") + "\n" + "001".ljust(25, "0") + "\n")
    assert (await radio.measure()).mask == "101".ljust(17, "0")
    scope.mask_file.unlink()
    assert (await radio.measure()).mask == "0" * 17


async def test_the_file_is_untouched_while_scope_holds_its_lock_and_after_a_timeout(scope):
    radio = Cell(scope).radio
    with scope.mask_file.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(radio.apply(Tuning(mask="0" * 16 + "1")), 0.05)
        waiting = asyncio.create_task(radio.apply(Tuning(mask=MASK)))
        await asyncio.sleep(0.05)
        assert held.read() == "1" * 25 + "\n"
    await waiting
    await asyncio.sleep(0.05)
    assert scope.mask_file.read_text().startswith(MASK)


async def test_what_scope_would_not_do_is_refused(scope):
    cell = await started(scope, prbs=50)
    with pytest.raises(RadioError, match="25 blocks and the cell 17"):
        await cell.radio.apply(Tuning(mask="1" * 25))
    with pytest.raises(RadioError, match="cannot set power"):
        await cell.radio.apply(Tuning(mask=MASK, power_offset_db=3))
    scope.run(1, {1: {"sliced": 0, "prbs": 0}})
    await cell.report()
    with pytest.raises(RadioError, match="network_slicing_enabled::1"):
        await cell.radio.apply(Tuning(mask=MASK))
    (scope.directory / "scope_cfg.txt").write_text("network_slicing_enabled::0\n")
    with pytest.raises(RadioError, match="network_slicing_enabled::1"):
        await Cell(scope).radio.apply(Tuning(mask=MASK))
    assert scope.mask_file.read_text() == "1" * 25 + "\n"
