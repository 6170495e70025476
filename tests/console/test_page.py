"""The page in real Chromium, on a real rig, as an operator uses it."""

import os
import re
import shutil
import signal

import pytest
from playwright.sync_api import expect, sync_playwright
from scipy.io import loadmat

import rigbus
from rigbus.recording.summary import summarise
from support.console import QUICK, RIG, furnish
from support.rigs import EXAMPLES, PATIENCE_S, rig_up, until

SCREEN = {"width": 1366, "height": 768}
MARKUP = "<img src=x id=injected>"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on the PATH")
    expect.set_options(timeout=PATIENCE_S * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])


@pytest.fixture(scope="module")
def rig(browser, tmp_path_factory):
    with rig_up(furnish(tmp_path_factory.mktemp("lab")), RIG) as live:
        yield live


@pytest.fixture(scope="module")
def window(browser, rig):
    """One page for all tests, since a new one costs seconds, and a list of its faults."""
    faults, own = [], rig.remote.console.partition("#")[0]
    with browser.new_context(viewport=SCREEN) as context:
        context.set_default_timeout(PATIENCE_S * 1000)
        context.on("weberror", lambda error: faults.append(error.error.stack))
        context.on("request", lambda r: r.url.startswith((own, "data:")) or faults.append(r.url))
        page = context.new_page()
        page.goto(rig.remote.console)
        yield page, faults


@pytest.fixture
def page(window, rig):
    """It must throw nothing, and ask nothing of any other address."""
    page, faults = window
    faults.clear()
    page.evaluate("location.hash = 'run'")
    page.reload()
    expect(page.locator("#rig-name")).to_have_text("bench")
    yield page
    rig.remote.stop()
    if rig.wait(lambda status: not status["run"])["state"] == "error":
        rig.call("scheduler", "reset")
    assert faults == []


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def choose(page, name):
    page.click("#choose")
    page.keyboard.type(name[:4])
    expect(page.locator("#protocols button")).to_have_count(1)
    page.locator("#protocols").get_by_text(name, exact=True).click()
    expect(page.locator("#chosen")).to_have_text(name)
    expect(page.locator("#chosen-about")).not_to_have_text("Loading…")


def start(page, rig, button="#start"):
    """Returns the run's folder."""
    before = rig.status()["last_run"]
    page.click(button)
    page.click("#yes")
    status = rig.wait(lambda status: status["run"] or status["last_run"] != before)
    return (status["run"] or status["last_run"])["folder"]


def in_state(page, state):
    expect(page.locator("#state")).to_have_text(state)


def only_enabled(page, *names):
    expect(page.locator("aside footer button:visible:enabled")).to_have_text(list(names))


def test_a_fly_is_run_and_its_data_taken_home(page, rig):
    page.get_by_label("Streaming").check()
    choose(page, "stalling.yaml")
    in_state(page, "Ready")
    expect(page.locator("#lamp")).to_have_css("color", "rgb(0, 255, 0)")
    expect(page.locator("#chosen-about")).to_have_text("3 trials, 0:01")
    page.get_by_label("Genotype").select_option("Oregon-R")
    folder = start(page, rig)

    expect(page.locator("#outcome")).to_have_text("Completed")
    expect(page.locator("#figures")).to_have_text("Trials5Bad2")
    expect(page.locator("#worst-timing")).to_have_text(re.compile(r"Worst lateness .* ms, length"))
    expect(page.locator("#repeats i")).to_have_attribute("data-outcome", "bad")
    expect(page.locator("#messages")).to_contain_text("(stall) is bad")
    expect(page.locator("#conditions-legend")).to_have_text("leftright")
    expect(page.locator("#last-beat")).to_have_text(re.compile(r"last \d+ Hz"))
    expect(page.get_by_label("arena/analog")).to_be_checked()
    until(lambda: page.evaluate(RED_IN_TIMELINE))

    with page.context.expect_page() as report:
        page.click("#last-report")
    expect(report.value.get_by_role("heading", level=1)).to_contain_text("stalling")
    report.value.close()

    page.get_by_role("link", name="Get the data").click()
    expect(page.locator("#past-run")).to_contain_text("3 good, 2 bad")
    expect(page.locator("#past-run")).to_contain_text("worst lateness")
    page.get_by_label("Comment on this run").fill("tired at the end")
    page.keyboard.press("Enter")
    expect(page.locator("#past-run .log")).to_contain_text("tired at the end")
    with page.expect_download() as download:
        page.get_by_role("button", name="MATLAB").click()
    assert download.value.suggested_filename.endswith("_stalling.mat")
    exported = loadmat(download.value.path(), appendmat=False, simplify_cells=True)["metadata"]
    assert exported["run_id"] == rigbus.open_run(folder).manifest.id
    assert (exported["fly_genotype"], exported["comments"]) == ("Oregon-R", "tired at the end")
    page.get_by_role("link", name="Run", exact=True).click()
    page.get_by_label("Streaming").uncheck()
    expect(page.locator("#outcome")).to_be_hidden()


RED_IN_TIMELINE = """() => {
  const canvas = document.getElementById("timeline");
  const row = canvas.getContext("2d").getImageData(0, canvas.height - 3, canvas.width, 1).data;
  return row.some((red, n) => n % 4 === 0 && red > 230 && row[n + 1] < 110);
}"""


NAMES_AS_THE_PLAN_COMES_LATE = """async () => {
  const main = document.querySelector("script[type=module]").src;
  const { now, post } = await import(new URL("link.js", main));
  const { arena, plan } = now;
  const name = () => document.querySelector("#arena-about").textContent.split(",")[0];
  post({ arena, plan: null });
  const before = name();
  post({ plan });
  return [before, name()];
}"""


def test_a_run_is_paused_resumed_and_stopped(page, rig):
    choose(page, "long.yaml")
    in_state(page, "Ready")
    only_enabled(page, "Start", "Test protocol", "Single trial", "Record only")
    folder = start(page, rig)
    in_state(page, "Between trials")
    expect(page.locator("#trial-heading")).to_have_text("Now: still")
    expect(page.locator("#arena-about")).to_contain_text("grating.pat")
    assert page.evaluate(NAMES_AS_THE_PLAN_COMES_LATE) == ["pattern 1", "grating.pat"]
    expect(page.locator("#arena")).to_have_js_property("naturalWidth", 192)
    only_enabled(page, "Pause now", "Pause after this trial", "End after this trial")
    assert page.evaluate("document.documentElement.scrollHeight") == SCREEN["height"]

    page.get_by_label("Comment", exact=True).fill(MARKUP)
    page.keyboard.press("Enter")
    page.get_by_label("Rest (s)").fill("601")
    page.keyboard.press("Enter")
    expect(page.locator("#toasts")).to_contain_text("'rest' must be at most 600")
    page.get_by_label("Rest (s)").fill("400")
    page.keyboard.press("Enter")
    expect(page.locator("#toasts")).to_contain_text("Rest will be 400")

    press(page, "Pause now")
    in_state(page, "Paused")
    assert rig.status()["state"] == "paused"
    page.reload()
    in_state(page, "Paused")
    expect(page.locator("#comments span")).to_have_text(MARKUP)
    expect(page.locator("#figures")).to_contain_text("2 of 5")
    only_enabled(page, "Resume", "End after this trial")

    press(page, "Resume")
    in_state(page, "Between trials")
    press(page, "End after this trial")
    expect(page.locator("#question")).to_be_visible()
    press(page, "Stop")  # which no dialog covers
    expect(page.locator("#outcome")).to_have_text("Stopped")
    expect(page.locator("#arena-about")).to_have_text("dark")
    summary = summarise(folder)
    assert (summary["status"], summary["comments"][0]["text"]) == ("stopped", MARKUP)


def test_the_test_protocol_and_the_real_one_share_a_fly(page, rig):
    waiting = "{type: controller, command_name: trialParams, pattern: patterns/grating.pat, "
    pretrial = f"pretrial: {{include: true, commands: [{waiting} mode: 3, duration: 0}}]}}\n"
    (rig.folder / "waiting.yaml").write_text(QUICK.replace("quick", "real") + pretrial)
    choose(page, "waiting.yaml")
    test = start(page, rig, "#start-test")
    expect(page.locator("#outcome")).to_have_text("Completed")
    real = start(page, rig)
    expect(page.locator("#reason")).to_have_text("waiting for you")
    press(page, "Continue")
    expect(page.locator("#outcome")).to_have_text("Completed")
    first, second = (rigbus.open_run(folder).manifest for folder in (test, real))
    assert (first.name, second.name) == ("quick", "real")
    assert first.metadata["fly_name"] == second.metadata["fly_name"]
    expect(page.get_by_label("Fly name")).to_have_value("")


def test_text_from_a_file_stays_text_and_errors_keep_it_from_starting(page, rig):
    text = QUICK.replace("quick", MARKUP).replace("drift", MARKUP).replace("grating", MARKUP[1:8])
    (rig.folder / "markup.yaml").write_text(text)
    choose(page, "markup.yaml")
    expect(page.locator("#problems")).to_contain_text("Error in markup.yaml, line 10")
    expect(page.locator("#title")).to_have_text(MARKUP)
    expect(page.locator("#condition")).to_have_value(MARKUP)
    expect(page.locator("#start")).to_be_disabled()
    assert page.locator("#injected").count() == 0


def test_a_python_protocols_parameters_are_set_in_a_form(page, rig):
    shutil.copy(EXAMPLES / "staircase.py", rig.folder)
    choose(page, "staircase.py")
    expect(page.get_by_label("Frame rate")).to_have_value("60")
    page.get_by_label("Frame rate").fill("77")
    page.keyboard.press("Enter")
    folder = start(page, rig, "#single-trial")
    expect(page.locator("#outcome")).to_have_text("Completed")
    (shown, *_) = rigbus.open_run(folder).events("arena/display")
    assert shown["frame_rate"] == 77


def test_a_failed_run_says_why_and_the_error_can_be_cleared(page, rig):
    (rig.folder / "failing.py").write_text(
        "from rigbus import Protocol\n"
        "from rigbus.commands import wait\n"
        "class Failing(Protocol):\n"
        "    def should_continue(self): return True\n"
        "    def trial(self): return wait(0.05)\n"
        "    def completed(self, response): raise ValueError('no luck')\n"
    )
    choose(page, "failing.py")
    start(page, rig)
    in_state(page, "Error")
    expect(page.locator("#hint")).to_contain_text(re.compile(r"failing\.py:6.*no luck"))
    only_enabled(page, "Clear the error")
    press(page, "Clear the error")
    in_state(page, "Ready")


def test_a_recording_needs_no_protocol(page, rig):
    start(page, rig, "#start-passive")
    in_state(page, "Awaiting a trigger")
    only_enabled(page, "End after this trial")
    press(page, "End after this trial")
    expect(page.locator("#outcome")).to_have_text(re.compile("Ended|Completed"))
    expect(page.locator("#title")).to_have_text("passive recording")


def test_a_service_is_commanded_and_restarted(page, rig):
    page.get_by_role("link", name="Services").click()
    page.get_by_label("Command", exact=True).select_option("all_on")
    press(page, "Send")
    expect(page.locator("#result")).to_have_text("Done.")
    assert rig.call("arena", "picture")["state"] == "on"
    page.get_by_label("Command", exact=True).select_option("set_frame")
    expect(page.get_by_label("Index")).to_have_attribute("max", "65535")

    pid = rig.pid("arena")
    press(page, "Restart arena")
    expect(page.locator("#toasts")).to_contain_text("arena has been restarted")
    until(lambda: rig.pid("arena") != pid)
    row = page.locator("#services tr", has_text="arena")
    expect(row).to_contain_text(re.compile(r"Healthy\s*local\s*-?[\d.]+ ± [\d.]+ ms"))


def test_stop_gets_through_while_other_requests_hang(page, rig):
    held = []
    page.route("**/call", lambda route: held.append(route))
    page.get_by_role("link", name="Services").click()
    for _ in range(8):
        press(page, "Send")
    press(page, "Stop")
    expect(page.locator("#toasts")).to_have_text("Stopped. Safe: arena.")
    assert 0 < len(held) <= 4, "of six connections, the live feed and Stop need two"
    page.unroute_all(behavior="ignoreErrors")


def test_an_output_that_may_not_be_safe_stays_on_top_in_the_command_lines_words(page, rig):
    rig.inject("arena", "unplug", seconds=600)
    try:
        until(rig.remote.unsafe_outputs)
        press(page, "Stop")
        headline = "Stop was sent, but look at the hardware."
        expect(page.locator("#toasts")).to_contain_text(f"{headline} 'arena' is not known to be")
        page.reload()
        page.click("#choose")
        said = rig.cli("stop", exits=1).said.splitlines()
        assert said[0] == headline
        expect(bar := page.locator("#unsafe")).to_have_text(f"Look at the hardware. {said[1]}")
        layer = "(part) => Number(getComputedStyle(part).zIndex)"
        assert bar.evaluate(layer) > page.locator("#chooser").evaluate(layer), "or it is shaded"
    finally:
        rig.inject("arena", "unplug", seconds=0)
    expect(bar).to_be_hidden()


def test_the_page_says_when_the_console_is_away_and_comes_back_by_itself(page, rig):
    pid = rig.kill("console", signal.SIGSTOP)  # the keeper will replace it
    in_state(page, "No connection")
    rig.wait_until_replaced("console", pid)
    expect(page.locator("#start-passive")).to_be_enabled()


def test_without_the_token_the_page_asks_for_it(page, rig):
    page.evaluate("localStorage.clear()")
    page.get_by_label("Address or token").fill(rig.remote.console)
    page.keyboard.press("Enter")
    expect(page.locator("#locked")).to_be_hidden()
    expect(page.locator("#start-passive")).to_be_enabled()


def test_a_condition_is_previewed_and_closed_loop_is_followed_or_said_not_to_be(page, rig):
    page.get_by_label("Streaming").uncheck()
    choose(page, "turned.yaml")
    press(page, "Preview")
    expect(page.locator("#preview-notes")).to_contain_text("the animal chooses the frame")
    assert page.locator("#preview-film").evaluate("film => film.naturalWidth") == 192
    press(page, "Close")
    start(page, rig)
    expect(page.locator("#blind")).to_be_visible()
    rig.remote.stop()
    rig.wait(lambda status: not status["run"])

    rig.start(rig.folder / "turned.yaml", streaming=True)
    expect(page.locator("#arena-about")).to_contain_text("worked out from the steering signal")
    expect(page.locator("#blind")).to_be_hidden()
    frames = set()
    until(lambda: frames.add(rig.call("arena", "picture")["frame"]) or len(frames) > 2)
