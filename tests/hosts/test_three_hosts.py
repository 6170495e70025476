"""The rig of deploy/three-hosts, on three networks with no disk or clock in common."""

import json
import re
import shutil
import time
from types import SimpleNamespace

import pytest

from rigbus import open_run
from rigbus.recording.verify import verify
from support.computers import Computer, Network, brought_down, finish
from support.rigs import EXAMPLES, seen, until

pytestmark = pytest.mark.timeout(600)

RIG = (EXAMPLES.parent / "deploy" / "three-hosts" / "rig.yaml").read_text()
CLOCKS = {"store": (0, 0), "stimulus": (7_300_000_000, 100), "video": (-4_100_000_000, -100)}
CUT_S = 5
TRIAL_S = 4

PROTOCOL = f"""\
version: 2
experiment_info: {{name: across, pattern_library: patterns}}
rig: rig.yaml
experiment_structure: {{repetitions: 1}}
block:
  conditions:
    - id: lit
      commands:
        - {{type: controller, command_name: trialParams, pattern: grating.pat, mode: 2,
            frame_rate: 40, duration: {TRIAL_S}}}
        - {{type: plugin, plugin_name: lamp, command_name: light}}
        - {{type: wait, duration: {TRIAL_S}}}
        - {{type: plugin, plugin_name: lamp, command_name: "off"}}
    - id: dark
      commands:
        - {{type: wait, duration: 0.5}}
"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    root = tmp_path_factory.mktemp("lab")
    text = RIG.replace("width: 640", "width: 64").replace("height: 480", "height: 48")
    computers = {name: Computer(name, root / name, text, *skew) for name, skew in CLOCKS.items()}
    with Network() as network:
        for computer, address in zip(
            computers.values(), re.findall(r"address: (\S+)", RIG), strict=True
        ):
            others = [other.folder for other in computers.values() if other is not computer]
            network.plug_in(computer, address, hidden=others)
        printed = {name: computer.rigbus("keys") for name, computer in computers.items()}
        for name, computer in computers.items():
            theirs = "".join(said for other, said in printed.items() if other != name)
            computer.rigbus("keys", *" ".join(re.findall(r"--add \S+", theirs)).split())
        with brought_down(*computers.values()):
            first = computers["video"].rigbus("up", "--host", "video", "--sim")
            computers["store"].rigbus("up", "--host", "store", "--sim")
            early = computers["store"].json("status")
            computers["stimulus"].rigbus("up", "--host", "stimulus", "--sim")
            until(lambda: all(s["ready"] for s in computers["store"].json("status")["services"]))
            yield SimpleNamespace(
                network=network, all=computers, first=first, early=early, **computers
            )


@pytest.fixture(scope="module")
def cut_run(lab):
    """Started from the arena's computer, whose link is cut while the lamp is lit."""
    (lab.stimulus.folder / "across.yaml").write_text(PROTOCOL)
    shutil.copytree(EXAMPLES / "patterns", lab.stimulus.folder / "patterns")
    site = lab.stimulus.site
    with lab.stimulus.start("run", "across.yaml", "--yes", "--out", "cut") as run:
        try:
            until(lambda: "RED" in str(seen(site, "lamp")) or run.poll() is not None)
            with lab.network.cut(lab.stimulus):
                cut_ns = time.perf_counter_ns()
                time.sleep(CUT_S)  # the fault's length, not a wait for anything
                mended_ns = time.perf_counter_ns()
            said = finish(run)
        finally:
            run.kill()
    folder = lab.store.folder / "data" / "cut"
    return SimpleNamespace(folder=folder, said=said, cut_ns=cut_ns, mended_ns=mended_ns)


def test_hosts_start_in_any_order(lab):
    assert "It is waiting for the other hosts: not up" in lab.first


def test_a_host_does_not_start_on_the_wrong_computer(lab):
    said = lab.video.rigbus("up", "--host", "stimulus", "--sim", exits=1)
    assert "wrong address: host 'stimulus' is at 192.0.2.11, which this computer" in said


def test_outputs_go_safe_while_the_link_is_cut(lab, cut_run):
    def times(device, event, text=""):
        found = [e for e in seen(lab.stimulus.site, device) if e["event"] == event]
        return [lab.stimulus.true_ns(e["time_ns"]) for e in found if text in e.get("text", "")]

    lit_ns, _ = times("lamp", "write", "RED")
    for ends in (times("lamp", "write", "OFF"), times("arena", "display_end")):
        safe_ns = min(end for end in ends if end > lit_ns)
        assert cut_run.cut_ns < safe_ns < cut_run.mended_ns
        assert safe_ns < lit_ns + (TRIAL_S - 0.5) * 1e9, "it only ran to the trial's end"


def test_the_run_completes_and_verifies(cut_run):
    run = open_run(cut_run.folder)
    assert run.manifest.status == "completed"
    assert [(trial.condition, trial.outcome) for trial in run.trials] == [
        ("lit", "interrupted"),
        ("lit", "good"),
        ("dark", "good"),
    ]
    assert verify(cut_run.folder).problems == []


def test_files_travel_to_the_run_and_leave_their_hosts(lab, cut_run):
    videos = {frame["file"] for frame in open_run(cut_run.folder).events("camera/frames")}
    assert len(videos) == 3
    assert all((cut_run.folder / "files" / "camera" / video).stat().st_size for video in videos)
    assert list(cut_run.folder.glob("files/arena/**/*.tdms"))
    for computer in (lab.stimulus, lab.video):
        assert not [path for path in computer.site.outbox("").rglob("*") if path.is_file()]


@pytest.mark.parametrize("source", ["arena", "camera"])
def test_the_recorded_clock_is_within_its_recorded_uncertainty(lab, cut_run, source):
    computer = lab.stimulus if source == "arena" else lab.video
    records = list(open_run(cut_run.folder).records(f"{source}/clock"))
    assert len(records) > CUT_S
    for record in records:
        true_ns = computer.true_ns(record.time_ns - computer.site.epoch_ns)
        offset_ns = true_ns + lab.store.site.epoch_ns - record.time_ns
        assert abs(offset_ns) > 4e9
        assert abs(record.clock.offset_ns - offset_ns) <= record.clock.uncertainty_ns < 0.1e9


def test_no_key_enters_the_recording(lab, cut_run):
    stored = b"".join(path.read_bytes() for path in cut_run.folder.rglob("*") if path.is_file())
    stored += b"".join(record.SerializeToString() for record in open_run(cut_run.folder).records())
    for name, computer in lab.all.items():
        assert [path.name for path in computer.folder.rglob("*secret")] == [f"{name}.key_secret"]
        assert not any(key in stored for key in computer.keyring.pair(name))


def test_restart_logs_and_status_work_from_another_host(lab, cut_run):
    def lamp():
        return next(s for s in lab.video.json("status")["services"] if s["name"] == "lamp")

    before = lamp()
    lab.video.rigbus("restart", "lamp")
    assert (after := lamp())["host"] == "stimulus"
    assert after["alive"] and after["pid"] != before["pid"]
    log = lab.stimulus.site.folder_of("").with_name("logs") / "arena.log"
    with log.open("a") as file:
        file.write("a line on the other computer\n")
    assert "a line on the other computer" in lab.video.rigbus("logs", "arena")


def test_the_outputs_of_a_host_that_the_directory_does_not_know_may_not_be_safe(lab):
    unsafe = lab.early["unsafe"]
    assert unsafe["arena"] == unsafe["lamp"] == "its computer could not be reached"


def test_doctor_measures_each_host_and_names_the_one_that_is_away(lab, cut_run):
    with lab.network.cut(lab.video):
        said = lab.stimulus.rigbus("doctor", "--json", exits=1)
        silent = until(lambda: lab.store.json("status")["silent_hosts"])
    assert list(silent) == ["video"] and silent["video"].startswith("wrong address")
    findings = json.loads(said)["findings"]
    (error,) = [finding for finding in findings if finding["level"] == "error"]
    assert error["subject"] == "host video" and error["text"].startswith("wrong address")
    offsets = {f["subject"]: f["figures"].get("clock_offset_s") for f in reversed(findings)}
    assert offsets["host store"] == 0
    assert offsets["host stimulus"] == pytest.approx(-7.3, abs=0.2)
