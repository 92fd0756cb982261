"""Real links: their curves, their defaults, and their way through configs and recordings."""

import json
import math

import numpy as np
import pytest

from controller import Carrier, InputError, RadioLink, Report, Settings, Snapshot, Solver
from controller.model.network import Network
from controller.recording.segments import Recorder, read_recording
from controller.runtime.yaml_file import parse_yaml
from controller.service.config import Config
from sim_bts import simulate
from tests.solver import reference as ref

LTE, NR = 0.75 * 14 / 15, 0.86 * 14 / 15


def cell_at(sinr_db, name="a"):
    user = {"signal_dbm": sinr_db - 90, "floor_dbm": -90}
    return Report(cell=name, arrival_rate=5, packet_bits=1e6, users=[user])


def bps_hz(link, *sinr_db):
    reports = [cell_at(float(db), f"c{k}") for k, db in enumerate(sinr_db)]
    return Network.from_reports(reports, 1e6, link).alone_rate


def parsed(text):
    return parse_yaml(Config, text, "controller.yaml")


@pytest.mark.parametrize(
    ("link", "sinr_db", "expected"),
    [
        ("lte", -6.8, 0),
        ("lte", -6.7, 0.1523 * LTE),
        ("lte", 9.2, (1.9141 + 2.4063) / 2 * LTE),
        ("lte", 200, 5.5547 * LTE),
        ("nr", 10.3, 2.4063 * NR),
        ("nr", 40, 7.4063 * NR),
        ("nr", -200, 0),
        (RadioLink(base="lte", cqi_table="256qam"), 40, 7.4063 * LTE),
        (RadioLink(base="lte", max_cqi=9), 40, 2.4063 * LTE),
        (RadioLink(base="nr", max_cqi=9), 40, 3.9023 * NR),
        (RadioLink(base="lte", min_cqi=4), 0, 0),
        (RadioLink(base="lte", overhead=0, downlink_share=0.5), 40, 5.5547 * 7 / 15),
        (RadioLink(base="lte", layers=4), 40, 4 * 5.5547 * LTE),
        (RadioLink(base="lte", layers=2), 10.3 + 10 * math.log10(2), 2 * 2.4063 * LTE),
        (RadioLink(base="lte", layers=2), -4.7, 0.2344 * LTE),
        (RadioLink(table=[(10, 3), (0, 1)]), 2.5, 1.5),
        (RadioLink(table=[(10, 3), (0, 1)]), -0.01, 0),
        (RadioLink(table=[(10, 3), (0, 1)], overhead=0.5), 30, 1.5),
    ],
)
def test_points_of_the_curves(link, sinr_db, expected):
    assert bps_hz(link, sinr_db)[0] == pytest.approx(expected, rel=3e-3, abs=1e-3)


@pytest.mark.parametrize("base", ["shannon", "rayleigh", "attenuated"])
def test_a_formula_can_be_scaled(base):
    sinr_db = np.linspace(-35, 60, 40)
    expected = [0.5 * ref.link(10 ** (db / 10), base) for db in sinr_db]
    found = bps_hz(RadioLink(base=base, downlink_share=0.5), *sinr_db)
    np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.parametrize("link", ["lte", "nr", RadioLink(base="nr", layers=4, min_cqi=3)])
def test_more_sinr_never_gives_less(link):
    assert (np.diff(bps_hz(link, *np.arange(-12, 45, 0.037))) >= -1e-12).all()


def test_lte_has_the_shape_that_ns3_delivers():
    delivered = {-4: 0.15, 0: 0.4, 3: 0.77, 6: 0.86, 9: 1.41, 12: 1.83, 15: 2.2, 18: 2.94, 21: 4.06}
    ratio = np.array(list(delivered.values())) / bps_hz("lte", *delivered)
    assert ratio.min() > 0.77 and ratio.max() < 1.14


@pytest.mark.parametrize(
    ("carrier", "link", "peak"),
    [
        (Carrier.lte(20e6), None, 5.5547 * LTE),
        (Carrier.nr(20e6, 30e3), None, 7.4063 * NR),
        (Carrier.nr(20e6, 30e3), RadioLink(layers=2), 2 * 7.4063 * NR),
        (Carrier.lte(20e6), "shannon", math.log2(10_001)),
        (Carrier(20e6, 4), None, math.log2(10_001)),
        (Carrier(20e6, 4), "lte", 5.5547 * LTE),
    ],
)
def test_solver_and_simulator_default_to_the_carriers_link(carrier, link, peak):
    delay_s = 1 / (peak * carrier.bandwidth_hz / 1e6 - 5)
    plan = Solver().solve([cell_at(40)], carrier, Settings(link_model=link))
    assert plan.delay_s == pytest.approx(delay_s, rel=1e-4)
    snapshot = Snapshot(bandwidth_hz=20e6, reports=[cell_at(40)])
    run = simulate(snapshot, carrier=carrier, link_model=link, duration_s=4000)
    assert run.delay_s == pytest.approx(delay_s, rel=0.03)


def test_a_config_takes_a_name_or_a_section():
    assert parsed("").settings().link_model == "shannon"
    assert parsed("carrier: {standard: lte}").settings().link_model == "lte"
    assert parsed("link_model: NR\nscheduler: worst_block").settings() == Settings(
        link_model="nr", scheduler="worst-block", cross_check=True
    )
    config = parsed("carrier: {standard: nr}\nlink_model: {cqi_table: 64QAM, layers: '2'}")
    assert config.link == RadioLink(base="nr", cqi_table="64qam", layers=2)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("ltee", 'link_model: "ltee" is unknown; did you mean lte?'),
        ("{layer: 2}", "link_model.layer: unknown key; did you mean layers?"),
        ("{overhead: 25}", "link_model.overhead: got 25"),
        ("{max_cqi: 9}", "add `base: lte`"),
        ("{base: shannon, max_cqi: 9}", "link_model.max_cqi: is for"),
        ("{base: nr, min_cqi: 9, max_cqi: 3}", "at most max_cqi"),
        ("{base: nr, table: [[0, 1], [1, 2]]}", "beside a table"),
        ("{table: [[0, 2], [5, 1]]}", "falls from 2 b/s/Hz at 0 dB to 1 at 5 dB"),
        ("{table: [[0, 1], [0, 2]]}", "two rows for 0 dB"),
        ("{table: [[0, 0], [5, 0]]}", "in every row"),
        ("{table: [[0, 1], [5]]}", "link_model.table[1]: got a list of 1; write SINR"),
    ],
)
def test_mistakes_in_a_link_are_named(text, complaint):
    with pytest.raises(InputError) as refusal:
        parsed(f"link_model: {text}")
    assert complaint in str(refusal.value)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("link", ["lte", "{layers: 2}", "{table: [[0, 1], [9, 2]]}"])
def test_a_recording_keeps_the_link(tmp_path, link):
    text = f"carrier: {{standard: nr}}\nscheduler: worst-block\nlink_model: {link}"
    setup, recorder = parsed(text).setup(), Recorder(tmp_path, 1 << 20)
    recorder.write(recorder.end_period(setup, 1.0))
    assert [period.setup for period in read_recording(tmp_path, pytest.fail)] == [setup]


def test_a_recording_of_the_first_release_on_lte_keeps_shannon(tmp_path):
    setup = {
        "period_s": 5,
        "carrier": {"bandwidth_hz": 1.08e6, "blocks": 6, "block_prbs": [1] * 6},
        "settings": {"link_model": "shannon", "forbidden": {}},
        "control": {},
        "allowed_cells": None,
    }
    (tmp_path / "old").write_text(json.dumps({"t_s": 1, "setup": setup}) + '\n{"t_s": 1}\n')
    (period,) = read_recording(tmp_path / "old", pytest.fail)
    assert period.setup.settings.link_on(period.setup.carrier) == "shannon"
