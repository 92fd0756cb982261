"""Headers and layouts of planning tools, drive tests and management systems."""

import numpy as np
import pytest

from controller.protocol.errors import InputError
from sim_bts.files import groups
from sim_bts.files.choice import Choice, Wish
from sim_bts.files.directory import Directory
from sim_bts.files.measurements import read_measurements
from sim_bts.files.sites import read_sites
from sim_bts.files.traces import read_trace

T0, T1 = "2026-03-13 08:00", "2026-03-13 09:00"
NETWORK = Directory(["a", "b"])


def long(header, row):
    """Cell a has 1 and then 2 Mbit/s, and b 3 and 4, at 10% of the PRBs for each."""
    records = [(T0, "a", 1), (T0, "b", 3), (T1, "a", 2), (T1, "b", 4)]
    rows = (
        row.format(t=t, c=c, day=t[:10], hour=t[12], end=f"{t[:11]}{int(t[12]) + 1}:00", r=r,
                   MB=450 * r, GB=0.45 * r, kbit=3.6e6 * r, prb=10 * r, half=5 * r, part=r / 10)
        for t, c, r in records
    )  # fmt: skip
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "Start Time,Period(min),eNodeB Name,Cell Name,L.Thrp.bits.DL(bit),L.Thrp.bits.UL(bit),"
            "L.Thrp.bits.DL.LastTTI(bit),L.ChMeas.PRB.DL.Used.Avg,L.ChMeas.PRB.DL.Avail",
            "{t},60,n,{c},{kbit:.0f}000,5,6,{half},50",
        ),
        (
            "DATE_ID,HOUR_ID,ERBS,EUtranCellFDD,pmPdcpVolDlDrb,pmPdcpVolDlDrbLastTTI,pmPrbUsedDlDtch"
            ",pmPrbAvailDl",
            "{day},{hour},n,{c},{kbit},5,{prb}000,100000",
        ),
        (
            'PERIOD_START_TIME,LNBTS name,LNCEL name,"PDCP SDU Volume, UL","PDCP SDU Volume, DL",'
            "E-UTRAN Avg PRB usage per TTI DL,Avg PRB usage per TTI UL",
            "{t},n,{c},5,{MB},{prb},3",
        ),
        (
            "End Time,NRCellDU,DL_Traffic_GB,DL User Throughput (Mbps),PRB Util DL",
            "{end},{c},{GB},55,{prb}%",
        ),
        ("Zeitpunkt,Objekt,Downlink Payload (MBytes),utilisation", "{t},{c},{MB},{part}"),
        ("开始时间,小区名称,下行流量(GB),上行流量(GB),下行PRB利用率(%)", "{t},{c},{GB},1,{prb}"),
        ("time,cell,traffic,M8011C37", "{t},{c},{r} Mbps,{prb}0"),
        ("time,Object,dl_mb,RRU.PrbTotDl", '{t},"ManagedElement=1,NRCellDU={c}",{MB},{prb}'),
    ],
)
def test_counters_need_no_flag(write, header, row):
    trace = read_trace(write(long(header, row)), network=NETWORK)
    assert (trace.cells, trace.interval_s, trace.start.hour) == (("a", "b"), 3600, 8)
    np.testing.assert_allclose(trace.arrival_rate, [[1, 3], [2, 4]])
    np.testing.assert_allclose(trace.utilisation, [[0.1, 0.3], [0.2, 0.4]])


@pytest.mark.parametrize(
    ("header", "row", "said"),
    [
        ("time,cell,dl", "{t},{c},{MB}", "does not state its unit"),
        ("time,cell,dl [Mb]", "{t},{c},{MB}", "may be in MB or Mbit"),
        ("time,cell,dl [MB]", "{t},{c},{MB} Erl", "is not an amount of traffic"),
        ("time,cell,DL RLC Volume (MB),DL MAC Volume (MB)", "{t},{c},1,2", 'RLC.* and "DL MAC'),
        ("time,cell,DL cell throughput (Mbps),users", "{t},{c},1,2", "traffic=HEADER"),
        ("time,a [MB],b [MB]", "{t},{MB},{c}", '"a" is not a number'),
        ("time,cell,Granularity,dl [MB]", "{t},{c},{prb} min,1", "mixes intervals"),
    ],
)
def test_counters_with_two_readings_or_none_are_refused(write, header, row, said):
    with pytest.raises(InputError, match=said):
        read_trace(write(long(header, row)), network=NETWORK)


@pytest.mark.parametrize(
    ("title", "value", "said"),
    [("DL PRB Usage (%)", "{part}", "never passes 1"), ("DL PRB Usage", "{prb}0", "all PRBs")],
)
def test_a_doubtful_utilisation_is_left_out(write, title, value, said):
    trace = read_trace(write(long(f"time,cell,dl [MB],{title}", "{t},{c},1," + value)))
    assert trace.utilisation is None
    assert said in str(trace.warnings)


def test_local_cell_ids_go_with_their_site(write):
    rows = "".join(f"{T0},{k},{site},1\n" for site, k in ("a1", "a2", "b1"))
    trace = read_trace(write("time,Cell ID,eNodeB Name,dl [Mbps]\n" + rows))
    assert trace.cells == ("a-1", "a-2", "b-1")


def test_a_trace_with_no_header_keeps_its_first_row(write):
    path = write(long("", "{t},{c},{MB}").strip())
    trace = read_trace(path, unit="MB", columns={"time": "#1", "cell": "#2", "traffic": "#3"})
    assert trace.arrival_rate.tolist() == [[1, 3], [2, 4]]
    path = write("3600,1\n7200,2", "a.csv")
    trace = read_trace(path, unit="Mbps", columns={"time": "#1", "traffic": "#2"})
    assert (trace.cells, trace.arrival_rate.tolist()) == (("a",), [[1], [2]])


def test_a_wide_trace_s_split_is_told_from_its_cells(write):
    path = write(f"time,qci,a,b\n{T0},8,1,2\n{T0},9,3,4")
    with pytest.raises(InputError, match='where column "qci" differs'):
        read_trace(path, unit="Mbps", network=NETWORK)


def test_split_rows_are_never_taken_for_repeats(write):
    path = write(f"time,cell,qci,dl [MB]\n{T0},a,8,450\n{T0},a,9,450\n{T1},a,8,900")
    with pytest.raises(InputError, match=r'"qci" differs; .*--add-rows.*--where qci=8'):
        read_trace(path)
    assert read_trace(path, add_rows=True).arrival_rate.tolist() == [[2], [2]]
    kept = read_trace(path, choice=Choice(where=[Wish("QCI", "8.0")]))
    assert kept.arrival_rate.tolist() == [[1], [2]]


def test_files_may_overlap_only_where_they_agree(write):
    first = write(f"time,a [MB]\n{T0},450\n{T1},900", "1.csv")
    second = write(f"time;a [GB]\n{T1};0,9\n2026-03-13 10:00;1,8", "2.csv")
    for add_rows in (False, True):
        rates = read_trace([first, second], add_rows=add_rows).arrival_rate
        np.testing.assert_allclose(rates, [[1], [2], [4]])
    with pytest.raises(InputError, match=r"3\.csv:2: .* line 3 of .*1\.csv too"):
        read_trace([first, write(f"time;a [GB]\n{T1};5", "3.csv")])
    with pytest.raises(InputError, match="has intervals of 900 s, but"):
        read_trace([first, write(f"time,b [MB]\n{T0},1\n2026-03-13 08:15,1", "4.csv")])


def test_cells_logged_apart_join_by_time_of_day(write):
    a = write(f"time,down\n{T0},1\n{T1},2\n2026-03-14 08:00,3", "a.csv")
    b = write("time,down\n2026-05-01 08:20,5\n2026-05-01 09:20,6", "b.csv")
    trace = read_trace([a, b], unit="Mbit/s", align="time-of-day", network=NETWORK)
    assert (trace.cells, trace.arrival_rate.tolist()) == (("a", "b"), [[2, 5], [2, 6]])


DRIVES = {
    "a local id beside the PCI": "CellID,PCI,Level,NCellid1,NCell1,NRxLev1\n"
    "1,7,-80,,8,-90\n1,8,-81,,7,-91",
    "PSC, and rows of 3G": "CellID,PSC,NetworkTech,Level,NCell1,NRxLev1\n"
    "1,7,4G,-80,8,-90\n2,8,4G,-81,7,-91\n3,9,3G,-60,7,-70\n1,7,4G,-340,,",
    "words": "LTE Serving Cell PCI,LTE Serving Cell RSRP,LTE Serving Cell RSRQ,SCell PCI,"
    "LTE Neighbor #1 PCI,LTE Neighbor #1 RSRP\n7,-80,-9,1,8,-90\n8,-81,-9,1,7,-91",
    "a scanner": "Scan_PCI_SortedBy_RSRP_0,Scan_PCI_SortedBy_RSRP_1,Scan_RSRP_SortedBy_RSRP_0,"
    "Scan_RSRP_SortedBy_RSRP_1\n7,8,-80,-90\n8,7,-81,-91",
    "a row each, twice over": "mRegistered,mTimeStamp,mPci,rsrp\n"
    + "YES,1,7,-80\nNO,1,8,-90\n" * 2
    + "NO,2,7,-91\nYES,2,8,-81",
    "a row each, unmarked": "time,pci,rsrp\n1,8,-90\n1,7,-80\n2,7,-91\n2,8,-81",
    "two phones": "time,IMEI,role,pci,rsrp\n1,x,serving,7,-80\n1,y,serving,8,-81\n"
    "1,x,neighbor,8,-90\n1,y,neighbor,7,-91",
    "neighbours below": "time,pci,rsrp,n1 pci,n1 rsrp\n1,7,-80,,\n1,,,8,-90\n2,8,-81,7,-91",
    "means over a handover": "PCI,RSRP,N1 PCI,N1 RSRP,N2 PCI,N2 RSRP\n"
    "7.0,-80,8.0,-90,8.5,-70\n7.5,-80,8.0,-90,,\n8.0,-81,7.0,-91,,",
}


@pytest.mark.parametrize("form", DRIVES)
def test_drive_tests_need_no_flag(write, form):
    users = read_measurements(write(DRIVES[form])).users
    levels = {c: [(g.weight, g.signal_dbm, g.neighbours) for g in own] for c, own in users.items()}
    assert levels == {"7": [(1, -80, {"8": -90})], "8": [(1, -81, {"7": -91})]}


def test_the_user_chooses_between_two_technologies(write):
    header = ",".join(f"{t}_UE_{c}_0" for t in ("LTE", "NR") for c in ("PCI", "RSRP"))
    header += "".join(f",{t}_UE_Nbr_{c}_0" for t in ("LTE", "NR") for c in ("PCI", "RSRP"))
    path = write(f"{header}\n1,-70,7,-80,2,-75,8,-90")
    with pytest.raises(InputError, match='"LTE_UE_PCI_0" and "NR_UE_PCI_0"'):
        read_measurements(path)
    [group] = read_measurements(path, columns={"cell": "NR_UE_PCI_0"}).users["7"]
    assert (group.signal_dbm, group.neighbours) == (-80, {"8": -90})


def test_a_log_of_the_serving_cell_alone_invents_no_neighbours(write):
    rows = "".join(f"{k // 3},{7 + (k > 10)},-8{k % 9}\n" for k in range(30))
    with pytest.raises(InputError, match="no neighbour columns"):
        read_measurements(write("time,pci,rsrp\n" + rows))


def test_a_very_long_drive_keeps_its_airtime(write, monkeypatch):
    monkeypatch.setattr(groups, "_LONG_DRIVE", 100)
    monkeypatch.setattr(groups, "_FEW_CELLS", 0)
    draw = np.random.default_rng(0)
    signal = draw.normal(-90, 9, 3000).round(1)
    rival, level = draw.integers(2, 6, 3000), (signal - draw.uniform(-3, 25, 3000)).round(1)
    rows = "".join(f"1,{s},{n},{v}\n" for s, n, v in zip(signal, rival, level, strict=True))
    own = read_measurements(write("pci,rsrp,n1 pci,n1 rsrp\n" + rows)).users["1"]

    def airtime(signal_dbm, heard_dbm):
        return 1 / np.log2(1 + 10 ** (signal_dbm / 10) / (10 ** (heard_dbm / 10) + 10**-12.3))

    kept = sum(g.weight * airtime(g.signal_dbm, max(g.neighbours.values())) for g in own)
    assert len(own) <= 64
    assert kept == pytest.approx(airtime(signal, level).sum(), rel=0.01)


@pytest.mark.parametrize(
    "header",
    [
        "LNCEL name,Site_Latitude_WGS84,Site_Longitude_WGS84,Antenna Direction,Max Power (dBm)",
        "小区名称,纬度,经度,方位角,Cell Tx Power",
        "code_site,tx_lat,tx_lon,tx_ant_azimuth,TotalPower_dBm",
    ],
)
def test_site_lists_need_no_flag(write, header):
    sites = read_sites(write(f"{header},RS Power,rx_ant_azimuth\na,48.2,11.3,120,43,15.2,0"))
    assert (sites.ids, sites.lat_lon.tolist()) == (("a",), [[48.2, 11.3]])
    assert (sites.azimuth_deg.tolist(), sites.power_dbm.tolist()) == ([120], [43])


def test_an_inferred_column_that_cannot_be_read_is_left_out(write):
    sites = read_sites(write("x,y,Max Power\n1,2,430"))
    assert np.isnan(sites.power_dbm).all()
    assert "no power is read" in str(sites.warnings)


def test_cells_on_one_mast_are_no_repeats_and_several_lists_are_one(write):
    first = write("site,pci,x,y,MNC\nm,1,0,5,01\nm,2,0,5,01\nm,2,0,5,01", "1.csv")
    sites = read_sites([first, write("y;x;site;MNC\n5;90;n;02", "2.csv")])
    assert (sites.ids, sites.xy_m[2].tolist()) == (("m-1", "m-2", "n"), [90, 5])
    assert "--where MNC=01" in str(sites.warnings)
