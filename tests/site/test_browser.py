"""The site as a reader meets it, in Chromium."""

import re

import pytest

# The text that a reader sees, without code, outputs, or the source that KaTeX keeps for copying.
PROSE = """() => {
    const article = document.querySelector('article').cloneNode(true);
    const others = article.querySelectorAll('pre, code, script, .cell_output, .katex, .sig');
    others.forEach(element => element.remove());
    return article.textContent;
}"""
SIDEWAYS = "document.documentElement.scrollWidth - document.documentElement.clientWidth"


def open_page(page, url):
    page.goto(url)
    for widget in page.locator(".static-widget").all():
        widget.locator("img").first.wait_for()


def pictures(widget):
    return widget.locator("img").evaluate_all("images => images.map(image => image.src)")


def test_no_page_has_raw_tex_errors_other_hosts_or_is_wider_than_a_phone(page, site, address):
    page.set_viewport_size({"width": 360, "height": 740})
    equations = 0
    for path in sorted(site.rglob("*.html")):
        open_page(page, address + path.relative_to(site).as_posix())
        page.faults += [
            f"{path}: raw {tex}" for tex in re.findall(r"\\\w+|\$.{0,20}", page.evaluate(PROSE))
        ]
        if page.evaluate(SIDEWAYS) > 0 or page.locator(".katex-error").count():
            page.faults.append(f"{path} is too wide, or has a broken equation")
        equations += page.locator(".katex").count()
    assert page.faults == [] and equations > 500


def test_equations_have_their_fonts(page, address):
    open_page(page, address + "notation.html")
    loaded = """async () => [...await document.fonts.ready]
        .filter(font => font.status == 'loaded').map(font => font.family)"""
    assert {"KaTeX_Main", "KaTeX_Math"} <= set(page.evaluate(loaded))


def test_search_finds_a_page_and_a_name(page, address):
    open_page(page, address + "index.html")
    for words, target in [
        ("uniformisation", "phasetype/models/cells"),
        ("fit_semi_markov", "reference/fit_semi_markov"),
    ]:
        page.fill("input.sidebar-search", words)
        page.press("input.sidebar-search", "Enter")
        page.locator(f'ul.search a[href*="{target}.html"]').first.click()
        page.wait_for_url(re.compile(target))
    assert page.faults == []


def test_a_notebook_downloads(page, address, root):
    open_page(page, address + "tutorials/liver.html")
    with page.expect_download() as started:
        page.get_by_text("Download this notebook").click()
    assert started.value.path().read_bytes() == (root / "nbs/tutorials/liver.ipynb").read_bytes()


def move(page, widget, control):
    """Move a slider or a menu, and wait for a picture to change."""
    before = pictures(widget)
    if control.locator("select").count():
        menu = control.locator("select")
        menu.select_option(index=int(menu.evaluate("menu => menu.selectedIndex") == 0))
    else:
        handle = control.locator(".noUi-handle")
        at_start = float(handle.get_attribute("aria-valuenow")) == 0
        for _ in range(3):  # two neighbouring stops may fall between the same two visits
            handle.press("ArrowRight" if at_start else "ArrowLeft")
    changed = """([widget, before]) => {
        const now = [...widget.querySelectorAll('img')];
        return now.every(i => i.naturalWidth) && now.some(i => !before.includes(i.src));
    }"""
    page.wait_for_function(changed, arg=[widget.element_handle(), before])


def test_every_control_of_every_widget_changes_its_picture(page, site, address):
    paths = [p for p in site.rglob("*.html") if "static-widget" in p.read_text(encoding="utf-8")]
    moved = 0
    for path in paths:
        open_page(page, address + path.relative_to(site).as_posix())
        for widget in page.locator(".static-widget").all():
            for tab in widget.locator(".widget-toggle-button").all() or [None]:
                if tab is not None and "mod-active" not in tab.get_attribute("class"):
                    hint = widget.locator(".mjplit-hint").inner_text()
                    tab.click()
                    widget.locator(".mjplit-hint").filter(has_not_text=hint).wait_for()
                    widget.locator("img").first.wait_for()
                for control in widget.locator(".mjplit-control").all():
                    move(page, widget, control)
                    moved += 1
    assert page.faults == [] and len(paths) >= 5 and moved >= 30


@pytest.mark.parametrize("width", [360, 1440])
def test_dragging_a_slider_shows_the_fits_own_numbers(page, address, liver_fit, width):
    page.set_viewport_size({"width": width, "height": 800})
    open_page(page, address + "index.html")
    widget = page.locator(".static-widget")
    widget.get_by_role("button", name="Subject").click()
    handle = widget.locator(".mjplit-control", has_text="history seen").locator(".noUi-handle")
    handle.hover()
    page.mouse.down()
    page.mouse.move(width - 1, handle.bounding_box()["y"], steps=5)
    page.mouse.up()
    subject = int(widget.locator("select").evaluate("menu => menu.selectedOptions[0].text"))
    widget.get_by_text(f"regime 2 {100 * liver_fit.posterior().loc[subject, 2]:.1f} %").wait_for()
    assert page.faults == []
