"""Site list, drive test and counters as one network, in snapshots and in scenarios."""

import pytest

from controller.protocol.errors import InputError
from sim_bts.scenario.config import load_scenario
from sim_bts.scenario.world import World
from tests.files.commands import snapshot

# PCI 7 recurs 5 km away, and PCI 8 on another carrier of the same mast.
SITES = """Cell Name,ECI,PCI,EARFCN,lat,lon
West 1,501,7,1300,47,8
West 2,502,8,1300,47,8.002
West 2b,505,8,6300,47,8.002
East 1,503,007,1300,47,8.07
East 2,504,9,1300,47,8.072
"""
DRIVE = """lat,lon,EARFCN,PCI,RSRP,N1 PCI,N1 RSRP
47,8.0005,1300,7,-80,8,-90
47,8.0015,1300,8,-81,7,-91
47,8.0705,1300,7,-82,9,-92
,,1300,9,-83,7,-93
,,1300,7,-84,,
"""
TRACE = "Start Time,ECI,DL Volume (MB),DL PRB Usage (%)\n" + "".join(
    f"2026-03-13 {hour}:00,{eci},{450 * rate * (eci - 500)},{'' if eci == 504 else 10 * rate}\n"
    for hour, rate in ((8, 1), (9, 3), (10, 2))
    for eci in range(501, 505)
)


@pytest.fixture
def files(write):
    paths = write(SITES, "s.csv"), write(DRIVE, "d.csv"), write(TRACE, "t.csv")
    return [x for pair in zip(("--sites", "--measurements", "--traffic"), paths) for x in pair]  # noqa: B905


def test_three_files_make_one_network(files):
    reports, said = snapshot(*files)
    found = {
        cell: (r.arrival_rate, r.utilisation, *((g.signal_dbm, g.neighbours) for g in r.users))
        for cell, r in reports.items()
    }
    assert found == {
        "West-1": (3, 0.3, (-80, {"West-2": -90})),
        "West-2": (6, 0.3, (-81, {"West-1": -91})),
        "East-1": (9, 0.3, (-82, {"East-2": -92})),
        "East-2": (12, None, (-83, {"East-1": -93})),
    }
    assert reports["East-1"].position.lon == 8.07
    assert "repeats in the site list (1): line 6" in said
    assert "serve no sample of the drive test (1): West-2b" in said
    assert "guess" not in said


def test_a_pci_that_position_cannot_settle_is_refused(files, write):
    write(DRIVE.replace("EARFCN", "other"), "d.csv")
    with pytest.raises(InputError, match='PCI 8 may be "West-2" or "West-2b"'):
        snapshot(*files)
    assert len(snapshot(*files, "--where", "channel=1300")[0]) == 4


@pytest.fixture
def world(files, write):
    def made(network="file: s.csv, measurements: d.csv", traffic="file: t.csv", more=""):
        text = f"network: {{{network}}}\ntraffic: {{{traffic}}}\n{more}"
        return World.of(load_scenario(write(text, "scenario.yaml")))

    return made


@pytest.mark.parametrize(
    ("start", "more", "rates", "duration_s", "said"),
    [
        ("", "duration_s: 60", (1, 3), 60, "08:00, of the trace's 10800 s; its busiest interval"),
        ("start: busiest", "", (3, 2), 3600, "3600 s from 2026-03-13 09:00"),
        ("start: busiest", "duration_s: 10800", (1, 3), 10800, "from 2026-03-13 08:00"),
        ("start: 2026-03-13 09:30", "", (3, 2), 7200, "7200 s from 2026-03-13 09:00"),
        ("start: 10:00", "duration_s: 7200", (2, 1), 7200, "starts again"),
    ],
)
def test_a_scenario_says_which_stretch_it_plays(world, start, more, rates, duration_s, said):
    made = world(traffic=f"file: [t.csv], {start}", more=more)
    assert made.topology.cells == ("West-1", "West-2", "East-1", "East-2")
    assert [made.traffic.rates(t_s)[0] for t_s in (0, 3600)] == pytest.approx(rates)
    assert made.traffic.utilisation[0, 0] == pytest.approx(rates[0] / 10)
    assert made.duration_s == duration_s
    assert said in " ".join(made.warnings)


def test_a_drive_test_alone_is_a_network(world, write):
    write("pci,rsrp,n1 pci,n1 rsrp,Band\n1,-80,2,-90,3\n2,-80,1,-90,3\n5,-80,1,-90,20", "bare.csv")
    made = world("measurements: bare.csv, where: {band: 3}", "kind: hot-spots")
    assert (made.topology.cells, made.topology.per_user) == (("1", "2"), True)
    assert (made.traffic.rates(0) > 0).all()


@pytest.mark.parametrize(
    ("network", "traffic", "said"),
    [
        ("file: d.csv", "kind: steady", "is a drive test.*network.measurements"),
        ("measurements: d.csv, nearest: 2", "kind: steady", "nearest: goes with file"),
        ("file: s.csv", "file: t.csv, start: 2026-03-14 08:00", "is outside"),
        ("file: s.csv", "file: t.csv, start: soon", 'traffic.start: "soon" is not a time'),
        ("file: s.csv", "kind: day, start: busiest", "has no effect on day"),
        ("file: s.csv, where: {EARFCN: [1, 2]}", "kind: steady", 'no row has "1" or "2"'),
    ],
)
def test_a_scenario_s_slips_are_named(world, network, traffic, said):
    with pytest.raises(InputError, match=said):
        world(network, traffic)


@pytest.mark.parametrize(
    ("flag", "content", "said"),
    [
        ("--sites", "x,y\n0,5\n2,5\n4,5", "makes no sense: its masts are typically 2 m apart"),
        ("--sites", "x,y\n0,5\n900,5\n1800,5", "all are taken as picos"),
        ("--sites", "cell,x,y\n" + "".join(f"c{k},5,5\n" for k in range(13)), "on one spot"),
        (
            "--measurements",
            "cell,rsrp,n1 pci,n1 rsrp\na,-80,1,-90\nb,-80,2,-90",
            "no cell is heard",
        ),
        ("--measurements", "pci,rsrp,n1 pci,n1 rsrp\n1,-99,2,-70\n2,-99,1,-70", "above their own"),
        ("--measurements", "lat,lon,pci,rsrp,n1 pci,n1 rsrp\n47,8,1,-80,,\n48,8,1,-80,,", "repeat"),
    ],
)
def test_a_network_that_makes_no_sense_is_called_so(write, flag, content, said):
    assert said in snapshot(flag, write(content), "--arrival-rate", 1)[1]


@pytest.mark.parametrize(("unit", "said"), [("GB", "makes no sense"), ("B", "next to no traffic")])
def test_a_wrong_unit_shows(files, write, unit, said):
    write(TRACE.replace("(MB)", ""), "t.csv")
    assert said in snapshot(*files, "--unit", unit)[1]
