"""Reports become the rates that their definition gives; carriers have their real grids."""

import numpy as np
import pytest

from controller import Carrier, InputError, Report, Settings, Snapshot
from controller.model.network import Network
from controller.model.subnetwork import Subnetwork
from tests.solver import reference as ref


def rates(snapshot, model="shannon"):
    network = Network.from_reports(snapshot.reports, snapshot.bandwidth_hz, model)
    return network, np.array([[c in p for c in network.cells] for p in ref.subsets(network.cells)])


@pytest.mark.parametrize("model", ["shannon", "rayleigh", "attenuated"])
@pytest.mark.parametrize("seed", range(3))
def test_rates_match_the_definition(seed, model):
    snapshot = ref.network(seed, 4, tables=0.4)
    network, active = rates(snapshot, model)
    expected = ref.rate_table(snapshot, model=model)
    np.testing.assert_allclose(network.pattern_rates(active), expected, rtol=1e-7)


def test_power_offsets_scale_signal_and_interference():
    snapshot, offsets = ref.network(1, 4), np.array([0, 3, 6, 1.5])
    network, active = rates(snapshot)
    expected = ref.rate_table(snapshot, offsets_db=dict(zip(network.cells, offsets, strict=True)))
    np.testing.assert_allclose(network.with_power(offsets).pattern_rates(active), expected)


def test_levels_measured_under_offsets_give_the_nominal_network():
    nominal, offsets = ref.network(2, 3), {"c0": 3.0, "c1": 0.0, "c2": 5.5}
    raised = [report.model_dump() for report in nominal.reports]
    for report in raised:
        report["power_offset_db"] = offsets[report["cell"]]
        for user in report["users"]:
            user["signal_dbm"] += offsets[report["cell"]]
            user["neighbours"] = {c: d + offsets.get(c, 0) for c, d in user["neighbours"].items()}
    network, active = rates(Snapshot(bandwidth_hz=20e6, reports=raised))
    np.testing.assert_allclose(network.pattern_rates(active), ref.rate_table(nominal))


def test_a_cell_does_not_interfere_with_itself():
    user = {"signal_dbm": -70, "floor_dbm": -70, "neighbours": {"a": -60}}
    report = Report(cell="a", arrival_rate=1, packet_bits=1e6, users=[user])
    assert Network.from_reports([report], 20e6).pattern_rates(np.ones((1, 1), bool)) == 20


def test_a_part_has_the_rates_of_the_whole_with_the_rest_silent():
    network, active = rates(ref.network(3, 6, tables=0.5))
    members = np.array([4, 0, 3])
    active[:, [1, 2, 5]] = False
    np.testing.assert_allclose(
        Subnetwork.of(network, members).cut_from(network).pattern_rates(active[:, members]),
        network.pattern_rates(active)[:, members],
    )


def test_components_are_the_sets_that_links_join():
    whole = ref.joined(*(ref.network(k, n, prefix=f"n{k}-") for k, n in enumerate((3, 1, 4))))
    found = Network.from_reports(whole.reports[::-1], 20e6).components()
    assert [members.tolist() for members in found] == [[0, 1, 2, 3], [4], [5, 6, 7]]


@pytest.mark.parametrize(
    ("mhz", "prbs", "groups"),
    [(1.4, 6, 6), (3, 15, 8), (5, 25, 13), (10, 50, 17), (15, 75, 19), (20, 100, 25)],
)
def test_lte_grids(mhz, prbs, groups):
    carrier = Carrier.lte(mhz * 1e6)
    assert (sum(carrier.block_prbs), carrier.blocks) == (prbs, groups)
    assert carrier.bandwidth_hz == prbs * 180e3


def test_nr_groups_follow_the_common_grid():
    assert Carrier.nr(100e6, 30e3).block_prbs == (16,) * 17 + (1,)
    assert Carrier.nr(20e6, 30e3, rbg_config=2, start_prb=11).block_prbs == (5, *[8] * 5, 6)


def test_masks_as_prb_ranges():
    assert Carrier.lte(10e6).prb_ranges("11000100000000001") == ((0, 5), (15, 17), (48, 49))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Carrier.lte(7e6), "7 MHz.*1.4e6"),
        (lambda: Carrier.nr(100e6, 15e3), "100 MHz.*50e6"),
        (lambda: Carrier(20, 4), "20e6"),
        (lambda: Carrier(20e6, 0), "1 to 1024"),
        (lambda: Carrier(20e6, 2.5), "whole number"),
        (lambda: Settings(scheme="refind"), "did you mean refined"),
        (lambda: Settings(weights={"a": 0}), 'weight of "a"'),
        (lambda: Settings(weights={"a": "2"}), 'weight of "a"'),
        (lambda: Settings(pinned={"a": "00"}).check(Carrier(20e6, 2)), "at least one 1"),
        (lambda: Settings(forbidden={"a": {0, 1}}).check(Carrier(20e6, 2)), "forbid fewer"),
        (lambda: Settings(contiguous=True).check(Carrier(20e6)), "number of blocks"),
    ],
)
def test_bad_settings_name_the_remedy(make, words):
    with pytest.raises(InputError, match=words):
        make()
