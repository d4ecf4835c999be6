"""Live widgets in a real JupyterLab."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time

import pytest

WAIT = 300_000  # milliseconds; generous, since a busy machine is no fault
AWKWARD = """\
import mjplit as mj
rates = [[[-2, 2 / 3, 4 / 3], [0, -1, 1], [0, 0, 0]]]
model = mj.MarkovMixture([1, 0, 0], [[1]] * 3, rates, ["$5 to $10", "_low", "<b>x</b>"])
widget = mj.explore(model)
widget"""
ASK = """async expression => {
    const kernel = window.jupyterapp.shell.currentWidget.sessionContext.session.kernel;
    const reply = await kernel.requestExecute({code: '', user_expressions: {expression}}).done;
    return reply.content.user_expressions.expression.data['text/plain'];
}"""


@pytest.fixture(scope="module")
def lab(browser, root, tmp_path_factory):
    """The address of a notebook, in a JupyterLab that serves a copy of nbs/."""
    nbformat = pytest.importorskip("nbformat")
    pytest.importorskip("jupyterlab", reason="JupyterLab is not installed: pip install '.[lab]'")
    home, token = tmp_path_factory.mktemp("lab"), secrets.token_hex()
    shutil.copytree(root / "nbs", home / "nbs")
    labels = nbformat.read(root / "nbs/index.ipynb", 4)
    labels.cells = [nbformat.v4.new_code_cell(AWKWARD)]
    nbformat.write(labels, home / "nbs/labels.ipynb")
    settings = home / "config/lab/user-settings/@jupyterlab/notebook-extension"
    settings.mkdir(parents=True)
    (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')
    folders = {
        f"JUPYTER_{name.upper()}_DIR": str(home / name) for name in ("config", "data", "runtime")
    }
    options = [
        *("--no-browser", "--ip=127.0.0.1", "--port=0", "--expose-app-in-browser"),
        *(f"--IdentityProvider.token={token}", f"--ServerApp.root_dir={home / 'nbs'}"),
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
        *["--allow-root"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    environment = os.environ | folders | {"PATH": path, "IPYTHONDIR": str(home / "ipython")}
    command = [sys.executable, "-m", "jupyterlab", *options]
    with (
        (home / "log").open("w") as log,
        subprocess.Popen(command, env=environment, stdout=log, stderr=log) as server,
    ):
        try:
            deadline = time.monotonic() + WAIT / 1000
            while "is running at" not in (home / "log").read_text():
                assert server.poll() is None and time.monotonic() < deadline, (
                    home / "log"
                ).read_text()
                time.sleep(0.2)
            url = json.loads(next((home / "runtime").glob("jpserver-*.json")).read_text())["url"]
            yield lambda name: f"{url}lab/tree/{name}.ipynb?reset&token={token}"
        finally:
            server.terminate()


def run_all(page, url, n_widgets):
    """Open a notebook, run it to the end without an error, and return its widgets."""
    page.set_default_timeout(WAIT)
    page.goto(url)
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'"
    )
    page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells')")
    errors = page.locator('[data-mime-type="application/vnd.jupyter.stderr"]')
    assert errors.all_inner_texts() == []
    page.locator(".mjplit").nth(n_widgets - 1).locator("img").first.wait_for()
    return page.locator(".mjplit").all()


def control(widget, name):
    return widget.locator(".mjplit-control").filter(has=widget.page.get_by_text(name, exact=True))


def redrawn(widget, action):
    """Do something, and wait until the widget shows a picture that it did not."""
    before = widget.locator("img").evaluate_all("images => images.map(image => image.src)")
    action()
    changed = "([w, before]) => [...w.querySelectorAll('img')].some(i => !before.includes(i.src))"
    widget.page.wait_for_function(changed, arg=[widget.element_handle(), before])


def nudge(widget, name):
    redrawn(widget, lambda: control(widget, name).locator(".noUi-handle").press("ArrowRight"))


def enter(widget, name, value):
    box = control(widget, name).locator("input")
    box.fill(str(value))
    box.press("Enter")


def test_a_tutorial_runs_and_its_fit_can_be_explored(page, lab, liver_fit):
    (widget,) = run_all(page, lab("tutorials/liver"), 1)
    for view, name in [("Search", "step"), ("Subject", "history seen")]:
        redrawn(widget, widget.get_by_role("button", name=view).click)
        nudge(widget, name)
    control(widget, "subject").locator("select").select_option(label="11")
    handle = control(widget, "history seen").locator(".noUi-handle")
    handle.hover()
    page.mouse.down()
    page.mouse.move(1439, handle.bounding_box()["y"])
    page.mouse.up()
    widget.get_by_text(f"regime 2 {100 * liver_fit.posterior().loc[11, 2]:.1f} %").wait_for()
    assert widget.locator("img").first.get_attribute("alt") == "Subject 11"


def test_a_widget_of_each_family_follows_its_controls(page, lab):
    mixture, histories, selection, lifetime, chain = run_all(page, lab("interface/explore"), 5)
    nudge(mixture, "well → ill, regime 1")
    nudge(histories, "lanes")
    nudge(selection, "regimes")
    nudge(lifetime, "break 1")
    nudge(chain, "pace of working")

    enter(lifetime, "phase 1 → 2, interval 1", -1)
    assert "at least 0" in lifetime.get_by_role("alert").inner_text()
    assert lifetime.locator("img").count() == 0
    redrawn(lifetime, lifetime.get_by_role("button", name="Reset").click)
    assert lifetime.get_by_role("alert").count() == 0


def test_the_model_read_back_is_exactly_the_one_given_or_typed(page, lab):
    (widget,) = run_all(page, lab("labels"), 1)
    nudge(widget, "paths")
    assert page.evaluate(ASK, "widget.model is model") == "True"
    for typed in (0.123456789, 5000.0, 0.0):  # between two steps of the slider, and off both ends
        redrawn(widget, lambda typed=typed: enter(widget, "$5 to $10 → _low, regime 1", typed))
        nudge(widget, "seed")
        assert page.evaluate(ASK, "float(widget.model.generators[0, 0, 1])") == repr(typed)


def test_labels_are_neither_markup_nor_mathematics(page, lab):
    (widget,) = run_all(page, lab("labels"), 1)
    nudge(widget, "$5 to $10 → <b>x</b>, regime 1")
    enter(widget, "$5 to $10 → <b>x</b>, regime 1", -1)
    assert "$5 to $10 → <b>x</b>" in widget.get_by_role("alert").inner_text()
    assert widget.locator("b, mjx-container").count() == 0
