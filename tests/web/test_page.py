"""The live page in Chromium, on states that the test sets."""

import pytest
from selenium.webdriver import Keys

from controller.model.carrier import Carrier
from controller.protocol.report import Position
from tests.servers import wait_for
from tests.web.scenes import MARKUP, cell, city


def test_shows_the_figures_and_follows_them(served, page):
    page.open(served.server.url)
    assert (page.health, page.text("#count")) == ("waiting", "No cell has reported yet")

    served.period(
        cell("a", "1101", load=0.62, delay_s=0.0314),
        cell("b", "0010", delay_s=None),
        reason="Traffic at a rose.",
        bottleneck_cells=("a",),
    )
    page.shows("#summary", "The network is well")
    assert "Traffic at a rose." in page.text("#why")
    assert page.texts("#rows tr:first-child > *") == [
        "a",
        "",
        "75%",
        "62%",
        "31.4 ms",
        "✓ confirmed",
    ]
    assert page.texts("#rows .delay")[1] == "≈ 25 ms"
    assert page.texts(".big") == ["31.4 ms", "1.5×", "2 of 2"]
    assert page.texts("#bottlenecks button") == ["a"]
    assert page.texts("#map-card") == []


def test_the_strip_draws_unequal_blocks_where_they_lie(served, page):
    served.configure(Carrier.lte(5e6))  # twelve groups of 2 PRBs, and one of 1
    served.period(cell("a", "0000000000011", radio_mask="1000000000000", confirmation="refused"))
    page.open(served.server.url)
    box = "const b = document.querySelector(arguments[0]).getBBox(); return [b.x, b.width]"
    assert page.run(box, "#rows .planned") == pytest.approx([22 / 25, 3 / 25], abs=1e-5)
    assert page.run(box, "#rows .used") == pytest.approx([0, 2 / 25], abs=1e-5)


def test_a_lost_broker_and_a_lost_controller_are_plain_and_pass(served, page):
    served.period(cell("a"))
    page.open(served.server.url)
    served.monitor.broker(False)
    page.shows("#summary", "no link to its broker")
    assert (page.health, page.driver.title) == ("critical", "bandplan: CRITICAL")

    served.stop()
    page.shows("#summary", "The controller does not answer")
    assert "old" in page.text("#why")
    assert page.texts("#data.stale #rows th") == ["a"]

    served.monitor.broker(True)
    served.start()
    page.shows("#summary", "The network is well")
    assert page.texts("#data.stale") == []


def test_text_stays_text(served, page):
    served.period(cell("a", confirmation="refused", error=MARKUP), reason=MARKUP, notes=(MARKUP,))
    served.monitor.report_rejected("invalid", MARKUP)
    served.monitor.reloaded(MARKUP)
    page.open(served.server.url)
    for place in ("#rows", "#why", "#problems", "#decisions"):
        assert "<img src=x id=planted><b>bold</b> [red]&amp;" in page.text(place)
    assert page.run("return document.getElementById('planted')") is None


def test_a_thousand_cells_by_keyboard(served, page):
    cells = city(1000, 100)
    cells[700] = cell("site-700", "1" * 100, silent=True, report_age_s=300)
    cells[40] = cell("site-40", "1" * 100, load=0.97)
    served.configure(Carrier(20e6, 100))
    served.period(*cells, bottleneck_cells=("site-40",))
    page.open(served.server.url)
    assert page.texts("#rows th")[:2] == ["site-700", "site-40"]
    assert page.texts("#rows .radio")[0] == "▲ silent 5 min"
    assert page.run("return document.querySelectorAll('*').length") < 1000
    assert page.inked("#overview canvas") == pytest.approx(0.5, abs=0.02)
    assert page.inked("#map") > 0.03

    page.tab_to("[data-sort=load]")
    page.press(Keys.ENTER)
    assert page.texts("#rows th")[0] == "site-40"
    page.tab_to("#next")
    page.press(Keys.SPACE)
    assert page.text("#count") == "26–50 of 1,000"

    page.tab_to("#bottlenecks button")
    served.period(*cells, bottleneck_cells=("site-40",), headroom=2.0)
    page.shows("#headroom", "2×")
    assert page.has_focus("#bottlenecks button")
    assert page.text("#count") == "26–50 of 1,000"
    page.press(Keys.ENTER)
    assert page.texts("#rows th")[0] == "site-40"
    page.press("7")
    assert page.texts("#rows th") == ["site-407"]


def test_pause_holds_the_page_and_says_so(served, page):
    served.period(cell("a"))
    page.open(served.server.url)
    page.tab_to("#pause")
    page.press(Keys.ENTER)
    assert "not live" in page.text("#summary")
    served.period(cell("b"))
    page.driver.execute_async_script("setTimeout(arguments[0], 1500)")  # one poll, on its own clock
    assert page.texts("#rows th") == ["a"]
    page.press(Keys.ENTER)
    wait_for(lambda: page.texts("#rows th") == ["b"])


@pytest.mark.parametrize("width", [320, 390, 800])
def test_nothing_sticks_out_of_a_narrow_screen(served, page, width):
    name = "W" * 64
    here = Position(x_m=0, y_m=0)
    served.period(
        cell(name, confirmation="refused", error="E" * 500, load=1e9, position=here),
        cell("b", confirmation="unconfirmed", delay_s=1e9, position=here),
        bottleneck_cells=(name,),
    )
    page.resize(width, 800)
    page.open(served.server.url)
    assert page.run("return document.documentElement.scrollWidth") <= width
    assert page.run("return document.querySelector('#rows svg').clientWidth") > 140
    assert page.inked("#map") > 0


def test_one_spike_does_not_flatten_the_history(served, page):
    for delay_s in [20.0] + [0.02, 0.04] * 5:
        served.period(cell("a", delay_s=delay_s))
    page.open(served.server.url)
    rows_with_the_line = page.run(
        "const c = document.getElementById('history');"
        "const { data } = c.getContext('2d').getImageData(c.width - 100, 0, 80, c.height);"
        "const blue = [...data.keys()].filter((i) => i % 4 === 2 && data[i] > data[i - 2] + 100);"
        "return new Set(blue.map((i) => Math.floor(i / 320))).size"
    )
    assert rows_with_the_line >= 10
