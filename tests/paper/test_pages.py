"""Report pages: users' text stays text in HTML, in spreadsheets and in figures."""

import csv
import math

import numpy as np
import pytest

from controller.protocol.errors import InputError
from sim_bts.studies.pages.figures import look, new_figure
from sim_bts.studies.pages.page import Page
from sim_bts.studies.pages.tables import Marked, Rows, readable, write_csv

MARKUP = '"><script>alert(1)</script> {{ 7 * 7 }} $\\nosuch{$'


def test_text_stays_text_on_a_page(tmp_path):
    page, table = (
        Page(tmp_path / "new" / "folder", MARKUP),
        Rows([MARKUP], [[Marked(MARKUP, "bad")]]),
    )
    page.section(MARKUP)
    page.text(MARKUP)
    page.bullets([MARKUP])
    page.table("table", table, MARKUP)
    with look():
        figure, (axes,) = new_figure()
        axes.set_title(MARKUP)
        page.figure("figure", figure, MARKUP, table)
    html = page.write().read_text()
    assert "<script" not in html
    assert html.count("&#34;&gt;&lt;script&gt;alert(1)&lt;/script&gt; {{ 7 * 7 }}") == 11


def test_csv_keeps_numbers_whole_and_runs_no_formula(tmp_path):
    row = [
        "=1+1",
        "-x",
        " @a",
        'a,\n"b',
        "ü",
        -0.1 - 0.2,
        np.int64(-3),
        np.float64(2),
        None,
        math.nan,
    ]
    write_csv(tmp_path / "t.csv", Rows(["+head"], [row]))
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        head, back = csv.reader(file)
    assert head == ["'+head"]
    assert back == ["'=1+1", "'-x", "' @a", 'a,\n"b', "ü", repr(-0.1 - 0.2), "-3", "2.0", "", ""]


def test_numbers_read_well():
    values = [0.012345, 5.0, 99.96, 12345.6, 7, 0.0, None, math.nan, math.inf]
    assert [*map(readable, values)] == ["0.0123", "5.00", "100", "12,346", "7", "0", "–", "–", "∞"]


def test_a_folder_that_is_a_file_is_refused_at_once(tmp_path):
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(InputError, match="taken: cannot write there"):
        Page(tmp_path / "taken", "title")
    assert (tmp_path / "taken").read_text() == "mine"
