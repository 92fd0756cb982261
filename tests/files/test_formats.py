"""Workbooks, archives, maps and performance XML, and the limits on them."""

import gzip
import io
import json
import os
import random
import zipfile
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest

from controller.protocol.errors import InputError
from sim_bts.files.choice import Choice, Wish
from sim_bts.files.formats import markup, source, unpack
from sim_bts.files.formats.performance import Counters, cell_in
from sim_bts.files.sites import read_sites
from sim_bts.files.traces import read_trace

ROWS = [["cell", "lat", "lon", "azimuth"], ["010", 48.201, -11.3, 90], ["b", 48.202, -11.301, None]]
CSV = b"cell,lat,lon,azimuth\n010,48.201,-11.3,90\nb,48.202,-11.301,\n"
KML = """<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>x</name>
<Folder><name>North</name><Placemark><name>010</name>
<ExtendedData><Data name="azimuth"><value>90</value></Data></ExtendedData>
<Point><coordinates> -11.3,48.201,0 </coordinates></Point></Placemark></Folder>
<Placemark><name><![CDATA[b]]></name><MultiGeometry><Point><coordinates>-11.301,48.202</coordinates>
</Point><LineString><coordinates>1,2 3,4</coordinates></LineString></MultiGeometry></Placemark>
<Placemark><name>road</name><LineString><coordinates>1,2 3,4</coordinates></LineString></Placemark>
</Document></kml>"""
FEATURES = [
    {
        "type": "Feature",
        "properties": {"cell": cell, "azimuth": azimuth, "lat": 1},
        "geometry": {"type": "Point", "coordinates": [lon, lat, 12]},
    }
    for cell, lat, lon, azimuth in ROWS[1:]
]


def zipped(**members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return data.getvalue()


def book(change=lambda workbook: None, **sheets):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    change(workbook)
    workbook.save(data := io.BytesIO())
    return data.getvalue()


FORMS = {
    "gzip": lambda: gzip.compress(CSV),
    "zip with a note": lambda: zipped(a_csv=CSV, readme_txt="Our sites", logo_png=b"\0"),
    "zip of gzip": lambda: zipped(a_csv_gz=gzip.compress(CSV)),
    "workbook": lambda: book(Cover=[["Made by", "us"]], Empty=[], Cells=[[], ["Sites"], *ROWS]),
    "zip of a workbook": lambda: zipped(a_xlsx=book(Cells=ROWS)),
    "GeoJSON": lambda: json.dumps({"type": "FeatureCollection", "features": FEATURES}),
    "JSON records": lambda: json.dumps([dict(zip(ROWS[0], r, strict=True)) for r in ROWS[1:]]),
    "KML": lambda: KML,
    "KML in UTF-16": lambda: KML.encode("utf-16"),
    "KML in GBK": lambda: (
        KML.replace("?>", ' encoding="GBK"?>').replace("North", "北").encode("gbk")
    ),
    "zip of any one file": lambda: zipped(a_export=CSV),
    "KMZ": lambda: zipped(doc_kml=KML, icon_png=b"\0"),
    "WKT": lambda: "cell,WKT,azimuth\n010,POINT (-11.3 48.201),90\nb,POINT(-11.301 48.202),",
    "pairs": lambda: "cell;Lon/Lat;azimuth\n010;-11.3, 48.201;90\nb;(-11.301, 48.202);",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_same_sites(write, form):
    sites = read_sites(write(FORMS[form]()))
    assert sites.ids == ("010", "b")
    assert sites.lat_lon.tolist() == [[48.201, -11.3], [48.202, -11.301]]
    np.testing.assert_equal(sites.azimuth_deg, [90, np.nan])


def test_a_pipe_is_read():
    out, into = os.pipe()
    os.write(into, gzip.compress(CSV))
    os.close(into)
    assert read_sites(f"/dev/fd/{out}").ids == ("010", "b")
    os.close(out)


def test_the_user_chooses_among_sheets_and_merged_values_count_for_each_row(write):
    def merge(workbook):
        workbook["NR"].merge_cells("C3:C4")
        workbook["Old"].sheet_state = "hidden"

    nr = [[], [None, "cell", "x", "y"], [None, "n1", 1.234, 5], [None, "n2", None, 7]]
    path = write(book(merge, LTE=ROWS, NR=nr, Old=ROWS))
    with pytest.raises(InputError, match='"LTE", "NR" could each be meant; choose with --sheet'):
        read_sites(path)
    sites = read_sites(path, choice=Choice([Wish("nr")]), decimal="comma")
    assert (sites.ids, sites.xy_m.tolist()) == (("n1", "n2"), [[1.234, 5], [1.234, 7]])


def test_a_workbook_s_times_and_its_cover(write):
    cover = [["Start Time", datetime(2026, 3, 1)], ["End Time", datetime(2026, 3, 2)]]
    rows = [["Time", "a [MB]"], [datetime(2026, 3, 1, 23), 450], [datetime(2026, 3, 2), 900.0]]
    trace = read_trace(write(book(Cover=cover, Data=rows)))
    assert (trace.start.hour, trace.arrival_rate.tolist()) == (23, [[1], [2]])


def stray(workbook):
    workbook["Cells"]["XFD1048576"] = 1


BOMB = '<?xml version="1.0"?><!DOCTYPE kml [<!ENTITY a "b">]><kml>&a;</kml>'
FAULTS = {
    "unpacks to over 1 MiB": lambda: gzip.compress(b"a,b\n" * 300_000),
    "csv: unpacks to over 1 MiB": lambda: zipped(a_csv="a" * 600_000, b_csv="a" * 600_000),
    "nested over 2 deep": lambda: gzip.compress(gzip.compress(gzip.compress(CSV))),
    "cannot be unpacked": lambda: gzip.compress(CSV)[:-9],
    "cannot be unpacked .*zip": lambda: zipped(a_csv=CSV)[:-30],
    "could each be meant": lambda: zipped(a_csv=CSV, b_csv=CSV),
    "holds no table": lambda: zipped(a_png=b"\0", b_pdf=b"\0"),
    "other than gzip or zip": lambda: b"\xfd7zXZ\0",
    "cannot be read as a workbook": lambda: b"\xd0\xcf\x11\xe0" + bytes(600),
    "spans 1,048,576 rows and 16,384 columns": lambda: book(stray, Cells=ROWS),
    "entities, which are not expanded": lambda: BOMB,
    "1: is nested over 32 deep": lambda: "<kml>" + "<Folder>" * 40,
    "csv: is nested over 32 deep": lambda: "[" * 5000,
    "csv:8: is not well-formed": lambda: KML[:-4],
    'root "html" is not read': lambda: "<html><body/></html>",
    "may be 4.5 or 4500": lambda: book(Text=[["x", "y"], ["4.500", 7]]),
    "not in a known encoding": lambda: '<?xml version="1.0" encoding="hex"?><kml/>',
    "is not JSON": lambda: '{"type": "FeatureCollection", ',
    "JSON with no features": lambda: '{"v": 1}',
    "feature 1: .* not swapped": lambda: json.dumps(FEATURES).replace("48.201", "5340000"),
    "lat_lon=position or lon_lat=position": lambda: 'cell,position\na,"48.2, 11.3"',
}


@pytest.mark.parametrize("said", FAULTS)
def test_what_is_damaged_or_past_a_limit_is_refused(write, monkeypatch, said):
    monkeypatch.setattr(unpack, "MAX_FILE_BYTES", 1 << 20)
    with pytest.raises(InputError, match=said):
        read_sites(write(FAULTS[said]()))


def performance(end, a, b):
    return f"""<measCollecFile xmlns="http://www.3gpp.org/ftp/specs/archive/32_series/32.435">
<measData><managedElement localDn="SubNetwork=1,MeContext=North"/>
<measInfo><granPeriod duration="PT900S" endTime="2026-03-01T{end}:00+01:00"/>
<measType p="1">RRC.ConnMean</measType><measType p="2">DRB.PdcpSduVolumeDL</measType>
<measValue measObjLdn="ManagedElement=1,EUtranCellFDD=a"><r p="2">{a}</r><r p="1">7</r></measValue>
<measValue measObjLdn="ManagedElement=1,EUtranCellFDD=b"><r p="2">{b}</r></measValue>
<measValue measObjLdn="ManagedElement=1,EUtranCellFDD=c"><r p="2">9</r><suspect>true</suspect>
</measValue><measValue measObjLdn="ManagedElement=1"><r p="2">99999</r></measValue></measInfo>
<measInfo><granPeriod duration="PT900S" endTime="2026-03-01T{end}:00+01:00"/>
<measTypes>RRU.PrbTotUl RRU.PrbTotDl</measTypes>
<measValue measObjLdn="ManagedElement=1,EUtranCellFDD=a"><measResults>9 1</measResults></measValue>
</measInfo></measData></measCollecFile>"""


def test_performance_files_add_up_to_a_trace(write):
    first, second = performance("10:15", 900, 1800), performance("10:30", 2700, "NIL")
    trace = read_trace(write(zipped(a_xml_gz=gzip.compress(first.encode()), b_xml=second)))
    assert (trace.cells, trace.interval_s) == (("a", "b"), 900)
    assert trace.start == datetime(2026, 3, 1, 9, tzinfo=UTC)
    np.testing.assert_allclose(trace.arrival_rate, [[1, 2], [3, np.nan]])
    np.testing.assert_equal(trace.utilisation, [[0.01, np.nan]] * 2)
    assert all(text in str(trace.warnings) for text in ("suspect", "in Mbit, as is usual"))
    assert read_trace(write(first), unit="kbit").arrival_rate.tolist() == [[0.001, 0.002]]
    numbered = write(first.replace("DRB.PdcpSduVolumeDL", "1526728261"))
    with pytest.raises(InputError, match="traffic=HEADER"):
        read_trace(numbered)
    assert read_trace(numbered, unit="Mbit", columns={"traffic": "1526728261"}).cells == ("a", "b")


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("ManagedElement=7,GNBDUFunction=1,NRCellDU=A1", "A1"),
        ("PLMN-PLMN/MRBTS-5/LNBTS-5/LNCEL-11", "11"),
        ("N1/Cell:eNodeB Function Name=N1, Local Cell ID=1, Cell Name=N1_A, eNodeB ID=5", "N1_A"),
        ("ManagedElement=7,ENodeBFunction=1", ""),
    ],
)
def test_the_cell_in_a_distinguished_name(name, cell):
    assert cell_in(name) == cell


def test_batches_and_their_short_cuts_change_nothing(write, monkeypatch):
    draw = random.Random(0)
    values = [round(draw.uniform(0, 2000), draw.randrange(5)) for _ in range(900)]
    texts = [str(value).replace(".", ",") for value in values]
    odd = {150: "NIL", 250: "", 350: "1 234,5", 450: '"7\n"', 451: "8 MB"}
    values[150], values[250], values[350], values[450], values[451] = np.nan, np.nan, 1234.5, 7, 8
    lines = [f"{k * 8};ü;{odd.get(k, text)}" for k, text in enumerate(texts)]
    lines[600:600] = [";;", "t;cell;dl", "# note"]
    monkeypatch.setattr(source, "_VALUES_A_BATCH", 1)
    text = "t;cell;dl\n" + "\n".join(lines) + "\n"
    np.testing.assert_equal(read_trace(write(text), unit="MB").arrival_rate[:, 0], values)
    with pytest.raises(InputError, match='csv:906: column "dl": "x"'):
        read_trace(write(text + "7200;ü;x\n"), unit="MB")


def test_a_bar_shows_on_a_terminal_only(write, monkeypatch, capsys):
    monkeypatch.setattr(source, "_BAR_FROM_BYTES", 1)
    monkeypatch.setenv("TERM", "xterm")
    for terminal in "01":
        monkeypatch.setenv("TTY_COMPATIBLE", terminal)
        read_sites(write(CSV, "[b].csv"))
        assert ("Reading [b].csv" in capsys.readouterr().err) == (terminal == "1")


@pytest.mark.parametrize("encoding", ["UTF-8", "ISO-8859-1"])
def test_plain_runs_of_performance_xml_are_read_as_any_other_xml(write, monkeypatch, encoding):
    def value(cell, *results):
        tags = "".join(f'<r p="{p}">{text}</r>' for p, text in results)
        return f'<measValue measObjLdn="NRCellDU={cell}">{tags}</measValue>\n'

    def info(minute, values):
        return (
            f'<measInfo><granPeriod duration="PT60S" endTime="2026-03-01T10:{minute:02}:00Z"/>\n'
            '<measType p="1">RRU.PrbTotDl</measType><measType p="2">DRB.PdcpSduVolumeDL</measType>'
            f"{values}</measInfo>\n"
        )

    ghost = value("ghost", (2, 60))
    forms = [
        lambda n: value("a", (1, 5), (2, n)) + value("b", (1, 6), (2, 2 * n)),
        lambda n: value("a", (2, n), (1, 5)) + f"<!-- {ghost} -->" + value("b", (2, 2 * n)),
        lambda n: value("a", (1, 5), (2, n)) + value("b", (2, 2 * n)) + f"<![CDATA[{ghost}]]>",
        lambda n: (
            f'<measValue measObjLdn="NRCellDU=a"><measResults>5 {n}</measResults></measValue>'
            + value("&#98;", (2, 2 * n))
        ),
    ]
    text = f'<?xml version="1.0" encoding="{encoding}"?><measCollecFile><!-- é --><measData>\n'
    text += "".join(info(k, forms[k % 4](60 * k)) for k in range(1, 41))
    text += "</measData></measCollecFile>"
    monkeypatch.setattr(markup, "_BLOCK", 1500)
    runs, take = [], Counters.take
    monkeypatch.setattr(Counters, "take", lambda *given: runs.append(take(*given)))
    trace = read_trace(write(text.encode(encoding)))
    assert len(runs) > 30 and trace.cells == ("a", "b")
    np.testing.assert_allclose(trace.arrival_rate, np.outer(range(1, 41), (1, 2)))
    assert (trace.utilisation[:, 0] == 0.05).all()
    line = text[: text.index(">4800<")].count("\n") + 1
    with pytest.raises(InputError, match=f':{line}: .*"lots" is not a number'):
        read_trace(write(text.replace(">4800<", ">lots<").encode(encoding)))


def test_a_workbook_is_read_from_an_archive_and_under_any_name(write):
    for path in (write(zipped(a_xlsx=book(Cells=ROWS))), write(book(Cells=ROWS), "cells.xls")):
        assert read_sites(path).ids == ("010", "b")
