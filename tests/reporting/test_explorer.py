"""The pages of a survey and of a map, clicked in a browser."""

import numpy as np
import pytest
import yaml

import yplus_study as yp
from benchmarks.generators.pointings import write_pointings
from tests.helpers import toy, write_cube
from tests.processes import BROWSER

NAME = "</script><img src=x onerror=alert(1)> $$a$$ 'b'"
MODEL = "name => Bokeh.documents[0].get_model_by_name(name)"

pytestmark = pytest.mark.skipif(not BROWSER, reason="There is no Chromium.")


@pytest.fixture
def page():
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=BROWSER)
        page, faults = browser.new_page(viewport={"width": 1440, "height": 1800}, offline=True), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.dismiss()))
        page.on("request", lambda x: x.url.startswith(("file:", "data:")) or faults.append(x.url))
        yield page
        browser.close()
    assert not faults


def read(page, name, attribute):
    return page.evaluate(f"name => Array.from(({MODEL})(name).{attribute})", name)


def shows(page, text):
    page.locator("pre", has_text=text).wait_for(timeout=20_000)


def click_on_the_sky(page, x, y):
    place = f"""([x, y]) => {{
        const view = Bokeh.index.find_one(({MODEL})("sky")), box = view.el.getBoundingClientRect();
        return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)];
    }}"""
    page.wait_for_timeout(400)  # Two quicker clicks would be one double click.
    page.mouse.click(*page.evaluate(place, [float(x), float(y)]))


def test_clicks_show_fits_and_ticks_give_a_study(page, tmp_path):
    cube = toy((6, 12), peaks=(0.4, 0.6)).cube
    cube[2:4, 5:7] = toy((2, 2), y_plus=0.03).cube
    tile = write_cube(tmp_path / "tile.fits", cube, BMAJ=0.02, BMIN=0.02)
    (tmp_path / "hii.csv").write_text(f'Name,GLong,GLat,Radius\n"{NAME}",30.75,0,30\n')
    survey = yp.measure_survey(tile, hii_regions=tmp_path / "hii.csv", target_error=0.003)
    survey.write_page(tmp_path / "page.html")
    page.goto((tmp_path / "page.html").as_uri())
    shows(page, "outlier 1 of")
    page.get_by_role("button", name="Next outlier").click()
    shows(page, "outlier 2 of")

    last = survey.sightlines[-1]
    click_on_the_sky(page, last["lon"], last["lat"])
    shows(page, last["name"])
    peak = np.nanmax(read(page, "fit", "data.model"))
    assert peak == pytest.approx(survey.sightline(last["name"]).average["model"].max(), rel=0.03)
    page.get_by_role("checkbox").last.check()

    page.get_by_label("Show only").press_sequentially("region")
    page.locator(".slick-row").nth(1).wait_for(state="detached")
    page.locator(".slick-cell", has_text="onerror").click()
    shows(page, NAME)
    page.get_by_role("checkbox").last.check()
    study = yaml.safe_load(page.get_by_label("Paste this").input_value())
    assert study == {"survey": {"reject": [NAME, last["name"]]}}


def test_a_click_on_a_map_shows_that_bin(page, tmp_path, cube_file):
    found = yp.measure_map(cube_file, bins="intensity", n_bins=3)
    found.write_page(tmp_path / "page.html")
    page.goto((tmp_path / "page.html").as_uri())
    shows(page, "outlier 1 of 3")
    for number in range(3):
        y, x = np.argwhere(found.images["BIN"] == number)[0]
        click_on_the_sky(page, x, y)
        shows(page, f"(row {number})")


def test_the_page_shows_what_was_clicked_and_keeps_its_ticks(page, tmp_path):
    truth = write_pointings(tmp_path / "pointings.fits", 7, np.random.default_rng(0))
    # The first two dots overlap.
    truth["GLON"], truth["GLAT"] = [30, 30.05, 24, 26, 28, 32, 34], [0, 0, -1, 1, 0.5, -0.5, 0.2]
    truth.write(tmp_path / "list.csv")
    survey = yp.measure_survey(tmp_path / "pointings.fits", sources=tmp_path / "list.csv")
    survey.write_page(tmp_path / "page.html")
    page.goto((tmp_path / "page.html").as_uri())
    shows(page, "outlier 1 of")
    for row in 1, 0:
        click_on_the_sky(page, truth["GLON"][row], 0)
        shows(page, f"(row {row})")
    is_last = np.argmin(np.abs(survey.sightlines["departure_sigma"])) == 0
    page.get_by_role("button", name="Worse outlier" if is_last else "Next outlier").click()
    page.locator("pre", has_text="(row 0)").wait_for(state="detached")
    click_on_the_sky(page, 30, 0)
    shows(page, "(row 0)")

    ticks = page.locator(".slick-cell", has_text="✓")
    page.get_by_role("checkbox").last.check()
    ticks.wait_for()
    page.reload()
    ticks.wait_for()
    assert "source 0" in page.get_by_label("Paste this").input_value()

    page.get_by_label("Show only").press_sequentially("lon > 31")
    page.wait_for_function(f"() => ({MODEL})('table').view.indices.count === 2")
    for _ in range(2):
        page.locator(".slick-cell", has_text="source 5").click()
        shows(page, "(row 5)")
        click_on_the_sky(page, 30, 0)
        shows(page, "(row 0)")
    page.get_by_role("checkbox").last.uncheck()
    assert not page.get_by_label("Paste this").input_value()

    limits = (
        f"() => {{ const range = ({MODEL})('spectrum').y_range; return [range.start, range.end] }}"
    )
    before = page.evaluate(limits)
    page.evaluate(f"({MODEL})('spectrum').reset.emit()")
    assert page.evaluate(limits) == pytest.approx(before)
