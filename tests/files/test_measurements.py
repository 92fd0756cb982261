"""Drive tests."""

import pytest

from controller.protocol.errors import InputError
from sim_bts.files.measurements import read_measurements
from tests.shared_files import SHARED, needs_shared


def levels(measured):
    return {
        c: [(g.signal_dbm, g.neighbours) for g in groups] for c, groups in measured.users.items()
    }


@pytest.mark.parametrize(
    "header",
    [
        "PCI,RSRP,N1 PCI,N1 RSRP",
        "serving_cell,serving_rsrp_dbm,neighbor_pci_1,neighbor_rsrp_1",
        "CellID,Level,NCell1,NRxLev1",
        "SC PCI,SC RSRP (dBm),PCI_N01,RSRP_N01",
        "Cell,SS-RSRP,Neighbour,Neighbour RSRP",
    ],
)
def test_usual_headers_and_ids_as_spreadsheets_leave_them(write, header):
    measured = read_measurements(write(f"{header}\n048,-80,7.6E+01,-90\n76,-81 dBm,48.0,-91.5"))
    assert levels(measured) == {"048": [(-80, {"76": -90})], "76": [(-81, {"048": -91.5})]}
    assert measured.warnings == ()


def test_what_is_no_interference_is_left_out_and_counted(write):
    measured = read_measurements(
        write(
            "pci,rsrp,earfcn,n1 pci,n1 rsrp,n1 earfcn,best rsrp\n"
            "1,-80,100,2,-70,6300\n1,-81,100,2,2147483647,100\n1,-200,100,2,-70,100\n"
            "1,-82,100,2,-90,100"
        )
    )
    assert levels(measured) == {"1": [(-80, {}), (-81, {}), (-82, {"2": -90})]}
    for said in ("channel (1): line 2", "an RSRP (1): line 3", "weight (1): line 4", "best rsrp"):
        assert said in str(measured.warnings)


def test_a_long_drive_is_bounded_and_keeps_its_weight(write):
    rows = "".join(f"1,{-70 - k % 41},2,{-80 - k % 37}\n" for k in range(3000))
    path = write("A,B,C,D\n" + rows)
    by_hand = {"cell": "A", "rsrp": "B", "neighbour_1": "C", "neighbour_rsrp_1": "D"}
    groups = read_measurements(path, columns=by_hand).users["1"]
    assert len(groups) <= 64
    assert sum(group.weight for group in groups) == pytest.approx(3000, rel=1e-3)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("pci,rsrp\n1,-80", "no neighbour columns"),
        ("pci,rsrp,n1 pci\n1,-80,2", "neighbour_rsrp_1=HEADER"),
        ("pci,rsrp,n1 pci,n1 rsrp\n1,55,2,40", "csv:2: .* not as a report's index"),
        ("pci,rsrp,n1 pci,n1 rsrp\n1,,2,-90", "no row has a serving cell"),
    ],
)
def test_what_cannot_be_used_is_refused(write, content, said):
    with pytest.raises(InputError, match=said):
        read_measurements(write(content))


@needs_shared
def test_the_reference_file():
    measured = read_measurements(SHARED / "inputs/drive-test-sparse.csv")
    assert measured.samples == {"48": 2, "76": 3}
    assert levels(measured) == {
        "48": [(-84.4, {"76": -96.9}), (-90.1, {"76": -92, "11": -101.5})],
        "76": [(-79, {"48": -95.5}), (-81.2, {}), (-93, {"48": -91})],
    }
    skipped, own, foreign = measured.warnings
    assert skipped.endswith("(1): line 3")
    assert own.endswith("own neighbour (1): line 7")
    assert foreign.endswith("(1): 11")
