"""What it costs to read a million rows, in each format."""

import gzip
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.table import Table

_CELLS = 350
_HEADER = (
    "Period start time,MRBTS name,LNBTS name,LNCEL name,Cell Avail,DL Traffic Volume (MB),"
    "UL Traffic Volume (MB),DL PRB Utilisation (%),Avg RRC conn UE,Average CQI"
)
_SHEET = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def _periods(count: int) -> Iterator[tuple[datetime, list[list[float]]]]:
    """Each quarter-hour, with five counters a cell."""
    random = np.random.default_rng(0)
    for k in range(count):
        counters = (random.random((_CELLS, 5)) * (2000, 200, 100, 50, 15)).round(3).tolist()
        yield datetime(2026, 3, 1) + timedelta(minutes=15 * k), counters


def _lines(count: int) -> Iterator[str]:
    yield _HEADER + "\n"
    for time, counters in _periods(count):
        yield "".join(
            f"{time},M{k // 3},B{k // 3},cell-{k},100,{','.join(map(str, own))}\n"
            for k, own in enumerate(counters)
        )


def _csv(path: Path, count: int) -> None:
    with path.open("w") as file:
        file.writelines(_lines(count))


def _european_gzip(path: Path, count: int) -> None:
    with gzip.open(path, "wt", compresslevel=1) as file:
        file.writelines(text.replace(",", ";").replace(".", ",") for text in _lines(count))


def _workbook(path: Path, count: int) -> None:
    texts = ["Start Time", "Cell Name", "DL Traffic (MB)", "DL PRB Usage (%)"]
    texts += [f"cell-{k}" for k in range(_CELLS)]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        link = f'<Relationship Id="a" Type="{_RELATIONS}/%s" Target="%s"/>'
        links = f"<Relationships>{link}</Relationships>"
        book.writestr("_rels/.rels", links % ("officeDocument", "xl/workbook.xml"))
        book.writestr("xl/_rels/workbook.xml.rels", links % ("worksheet", "worksheets/sheet1.xml"))
        book.writestr(
            "xl/workbook.xml",
            f'<workbook xmlns="{_SHEET}" xmlns:r="{_RELATIONS}"><sheets>'
            '<sheet name="KPIs" sheetId="1" r:id="a"/></sheets></workbook>',
        )
        dates = '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>'
        book.writestr("xl/styles.xml", dates)
        shared = "".join(f"<si><t>{text}</t></si>" for text in texts)
        book.writestr("xl/sharedStrings.xml", f"<sst>{shared}</sst>")
        with book.open("xl/worksheets/sheet1.xml", "w") as sheet:
            header = "".join(f'<c r="{c}1" t="s"><v>{k}</v></c>' for k, c in enumerate("ABCD"))
            sheet.write(f'<worksheet><sheetData><row r="1">{header}</row>'.encode())
            for step, (time, counters) in enumerate(_periods(count)):
                day = (time - datetime(1899, 12, 30)) / timedelta(days=1)
                rows = (
                    f'<row r="{r}"><c r="A{r}" s="1"><v>{day}</v></c>'
                    f'<c r="B{r}" t="s"><v>{4 + k}</v></c><c r="C{r}"><v>{own[0]}</v></c>'
                    f'<c r="D{r}"><v>{own[2]}</v></c></row>'
                    for k, own in enumerate(counters)
                    for r in [2 + step * _CELLS + k]
                )
                sheet.write("".join(rows).encode())
            sheet.write(b"</sheetData></worksheet>")


def _performance_xml(path: Path, count: int) -> None:
    with path.open("w") as file:
        file.write('<measCollecFile><measData><managedElement localDn="ManagedElement=1"/>\n')
        for time, counters in _periods(count):
            file.write(
                f'<measInfo><granPeriod duration="PT900S" endTime="{time.isoformat()}Z"/>'
                '<measType p="1">DRB.PdcpSduVolumeDL</measType>'
                '<measType p="2">RRU.PrbTotDl</measType>\n'
            )
            file.writelines(
                f'<measValue measObjLdn="NRCellDU=cell-{k}"><r p="1">{own[0]}</r>'
                f'<r p="2">{own[2]:.0f}</r></measValue>\n'
                for k, own in enumerate(counters)
            )
            file.write("</measInfo>\n")
        file.write("</measData></measCollecFile>")


def _drive(path: Path, count: int) -> None:
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("Time,Lat,Lon,PCI,RSRP,N1 PCI,N1 RSRP,N2 PCI,N2 RSRP\n")
        for step in range(count):
            draws = random.random((_CELLS, 5)).tolist()
            file.writelines(
                f"{1772000000 + step * _CELLS + k},{47 + k // 20 / 1e3 + a / 1e3:.6f},"
                f"{8 + k % 20 / 1e3 + b / 1e3:.6f},{k},{-70 - 30 * c:.1f},{(k + 1) % _CELLS},"
                f"{-85 - 30 * d:.1f},{(k + 20) % _CELLS},{-95 - 30 * e:.1f}\n"
                for k, (a, b, c, d, e) in enumerate(draws)
            )


_CASES: dict[str, tuple[str, Callable[[Path, int], None]]] = {
    "Counters, CSV of 10 columns": ("--traffic", _csv),
    "The same with decimal commas, gzip": ("--traffic", _european_gzip),
    "Counters, workbook of 4 columns": ("--traffic", _workbook),
    "Counters, 3GPP XML of 2 counters": ("--traffic", _performance_xml),
    "Drive test, CSV of 9 columns": ("--measurements", _drive),
}


def run(quick: bool) -> list[Table]:
    count, rows = (8 if quick else 30 * 96), []
    with tempfile.TemporaryDirectory() as folder:
        sites, path = Path(folder, "sites.csv"), Path(folder, "export")
        places = (f"cell-{k},{k},{47 + k // 20 / 1e3},{8 + k % 20 / 1e3}\n" for k in range(_CELLS))
        sites.write_text("cell,pci,lat,lon\n" + "".join(places))
        for name, (flag, write) in _CASES.items():
            write(path, count)
            rows.append([name, path.stat().st_size / 1e6, *_cost("--sites", sites, flag, path)])
    method = (
        f"{count * _CELLS:,} rows for {_CELLS} cells. The whole of `bandplan-sim snapshot`, with a "
        "site list: CPU time and peak resident memory."
    )
    return [Table("Reading users' files", method, ["File", "MB", "CPU s", "Peak MB"], rows)]


def _cost(*arguments: object) -> tuple[float, float]:
    program = "from sim_bts.cli.main import main; main()"
    command = [sys.executable, "-c", program, "snapshot", *map(str, arguments)]
    with tempfile.TemporaryFile() as said:
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=said)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            said.seek(0)
            raise RuntimeError(said.read().decode())
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6
