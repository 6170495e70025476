"""The HTTP API of a real console, as a script uses it."""

import io
import socket
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import rigbus
from rigbus.client.runs import Ticket
from rigbus.recording.verify import verify
from support.console import QUICK, RIG, Api, furnish
from support.rigs import rig_up, until


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with rig_up(furnish(tmp_path_factory.mktemp("lab")), RIG) as live:
        yield live


@pytest.fixture(scope="module")
def api(rig):
    return Api(rig.remote.console)


def finished(rig, run, status="completed"):
    return rig.finish(Ticket(run["id"], Path(run["folder"])), status)


def children(rig):
    return psutil.Process(rig.pid("console")).children()


def topic(api, name, condition=bool):
    return until(lambda: condition(value := api.get("live").get(name)) and value)


@pytest.fixture(scope="module")
def judged(rig, api):
    """A run with a bad trial that stays bad. No browser was looking."""
    api.post("load", protocol="stalling.yaml", options={"streaming": True})
    run = api.post("start", metadata={"fly_genotype": "canton-s"})
    finished(rig, run)
    return run


def test_it_listens_on_loopback_alone(rig, api):
    sockets = psutil.Process(rig.pid("console")).net_connections()
    assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Authorization": ""}, 401),
        ({"Authorization": "Bearer wröng"}, 401),
        ({"Origin": "http://elsewhere.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "elsewhere.example"}, 403),
        ({"Host": "localhost.elsewhere.example"}, 403),
    ],
)
def test_strangers_can_neither_act_nor_read(rig, api, headers, status):
    assert api.raw("/api/start_passive", b"{}", **headers).status == status
    assert api.raw("/api/status", **headers).status == status
    assert rig.status()["run"] is None


def test_a_link_may_carry_the_token_but_cannot_act(api):
    def ask(path, data=None):
        return api.raw(f"/api/{path}?token={api.token}", data, Authorization="").status

    assert (ask("status"), ask("stop"), ask("stop", b"{}")) == (200, 405, 401)


def test_the_page_is_open_to_all_and_holds_no_token(api):
    page = api.raw("/", Authorization="")
    assert b"<title>rigbus" in page.content
    assert api.token.encode() not in page.content
    assert "default-src 'self'" in page.headers["Content-Security-Policy"]
    assert api.raw("/%2e%2e/service.py").status == 404


@pytest.mark.parametrize(
    ("path", "body", "status", "said"),
    [
        ("load", {}, 400, "'protocol' is missing"),
        ("load", {"protocol": "quick.yaml", "options": {"sead": 1}}, 400, "did you mean 'seed'"),
        ("load", {"protocol": "quick.yaml", "options": {"sim": False}}, 400, "no parameter 'sim'"),
        ("start_passive", {"metadata": {"fly_genotype": "Canton"}}, 400, "mean 'Canton-S'"),
        ("resume", {}, 409, "not allowed now"),
        ("comment", {"text": "hello"}, 409, "no run is under way"),
        ("services/arena/call", {"command": "show", "params": {"pattern": 0}}, 400, "at least 1"),
        ("services/arina/restart", {}, 400, "did you mean 'arena'"),
        ("runs/none/export", {"to": "csv"}, 400, "there is no run 'none'"),
        ("runs/none/export", {"to": "xls"}, 400, "must be one of mat"),
        ("strat", {}, 404, "there is no POST /api/strat"),
    ],
)
def test_a_bad_request_is_told_why(api, path, body, status, said):
    assert said in api.post(path, status, **body)["error"]


@pytest.mark.parametrize("body", [b"{", b"[]", b"\xff"])
def test_a_body_must_be_a_json_object(api, body):
    reply = api.raw("/api/check", body)
    assert (reply.status, b"must be a JSON object" in reply.content) == (400, True)


def test_a_protocol_with_errors_is_placed_and_cannot_be_started(rig, api):
    api.post("load", protocol="quick.yaml")
    (rig.folder / "broken.yaml").write_text(QUICK.replace("grating", "greeting"))
    (problem,) = api.post("load", 400, protocol="broken.yaml")["problems"]
    assert (Path(problem["file"]).name, problem["line"]) == ("broken.yaml", 10)
    assert rig.status()["state"] == "ready", "the scheduler still holds the earlier one"
    assert "greeting" in api.post("start", 400)["error"]
    assert rig.status()["run"] is None


def test_each_start_has_a_new_seed_and_fly_and_the_file_as_it_is_now(rig, api):
    (file := rig.folder / "edited.yaml").write_text(QUICK)
    shown = api.post("load", protocol="edited.yaml")["plan"]
    first = rigbus.open_run(finished(rig, api.post("start"))).manifest
    assert str(first.seed) == shown["seed"]
    second = rigbus.open_run(finished(rig, api.post("start"))).manifest
    assert second.seed != first.seed  # they are equal once in a million
    assert int(second.metadata["fly_name"][3:]) == int(first.metadata["fly_name"][3:]) + 1
    api.post("load", protocol="edited.yaml")
    file.write_text(QUICK.replace("drift", "renamed"))
    third = rigbus.open_run(finished(rig, api.post("start")))
    assert [trial.condition for trial in third.trials] == ["renamed"]


def test_code_that_crashes_is_one_of_the_protocols_problems(rig, api):
    pid = rig.pid("console")
    (rig.folder / "crash.py").write_text("import os\nprint('noise', flush=True)\nos._exit(3)\n")
    checked = api.post("check", protocol="crash.py")
    assert not checked["ok"]
    assert "crashed" in checked["problems"][0]["message"]
    assert rig.pid("console") == pid


def test_stop_calls_off_code_that_hangs(rig, api):
    mark = rig.folder / "hanging.pid"
    (rig.folder / "hang.py").write_text(
        f"import os, pathlib, re\npathlib.Path({str(mark)!r}).write_text(str(os.getpid()))\n"
        "re.match('(a*)*b', 'a' * 99)  # which no thread can interrupt\n"
    )
    with ThreadPoolExecutor() as pool:
        load = pool.submit(api.post, "load", 400, protocol="hang.py")
        hanging = int(until(lambda: mark.exists() and mark.read_text()))
        assert "wait, or press Stop" in api.post("start_passive", 409)["error"]
        assert api.post("stop") == {"silent": [], "outputs": {"arena": ""}}
        assert "called off" in load.result()["error"]
    assert not psutil.pid_exists(hanging)


def test_a_missing_parameter_still_has_its_place_in_the_form(rig, api):
    (rig.folder / "needy.py").write_text(
        "from rigbus import Protocol\n"
        "class Needy(Protocol):\n"
        "    rate: int\n"
        "    def should_continue(self): return False\n"
        "    def trial(self): return []\n"
    )
    checked = api.post("check", protocol="needy.py")
    assert not checked["ok"]
    assert [(p["name"], p["value"]) for p in checked["parameters"]] == [("rate", None)]


def test_a_late_browser_gets_the_whole_run_as_it_was_recorded(api, judged):
    review = topic(api, "review", lambda r: r and r["run"] == judged["id"] and r["whole"])
    tried = [t for t in review["trials"] if t["phase"] == "block"]
    assert [(t["condition"], t["attempt"], t["outcome"]) for t in tried] == [
        ("drift", 1, "good"),
        ("stall", 1, "bad"),
        ("stall", 2, "bad"),
    ]
    run = rigbus.open_run(judged["folder"])
    analog = [run.read("arena/analog", trial["number"]) for trial in tried]
    means = [series["ADC3"].mean() * 100 for series in analog]
    assert [trial["wing_beat_hz"] for trial in tried] == pytest.approx(means, abs=0.05)
    in_range = sum((series["ADC1"] >= 0).sum() for series in analog)
    assert sum(review["histograms"]["conditions"]["left"]["counts"]) == in_range > 0
    assert set(review["histograms"]["intertrials"]) == {"left", "right"}


def test_a_users_function_replaces_the_histograms_until_it_fails(rig, api, judged):
    (rig.folder / "wings.py").write_text(
        "import numpy as np\n"
        "def numbers(response):\n"
        "    if response.condition != 'intertrial':\n"
        "        return {'number': np.histogram([response.number], range(7))}\n"
        "def failing(response):\n"
        "    return 1 / 0\n"
    )
    assert "no function 'none'" in api.post("histograms", 400, function="wings.py:none")["error"]
    api.post("histograms", function="wings.py:numbers")
    made = topic(api, "review", lambda r: r and "number" in r["histograms"]["conditions"])
    assert made["histograms"]["conditions"]["number"]["counts"] == [0, 1, 0, 1, 0, 1]
    assert set(made["histograms"]["intertrials"]) == {"left", "right"}
    api.post("histograms", function="wings.py:failing")
    fallen_back = topic(api, "review", lambda r: r["trouble"])
    assert "wings.py:6: error: in failing: ZeroDivisionError" in fallen_back["trouble"]
    assert set(fallen_back["histograms"]["conditions"]) == {"left", "right"}
    api.post("histograms")


def test_a_run_goes_home_whole_and_without_the_token(api, judged, tmp_path):
    listed = next(run for run in api.get("runs") if run["id"] == judged["id"])
    assert (listed["status"], listed["metadata"]["fly_genotype"]) == ("completed", "Canton-S")
    url = api.post(f"runs/{judged['id']}/export", to="zip")["url"]
    zipfile.ZipFile(io.BytesIO(api.raw(url).content)).extractall(tmp_path)
    (copy,) = tmp_path.iterdir()
    assert verify(copy).problems == []
    contents = [file.read_bytes() for file in copy.rglob("*") if file.is_file()]
    contents += [record.SerializeToString() for record in rigbus.open_run(copy).records()]
    assert not any(api.token.encode() in content for content in contents)
    assert api.raw("/api/downloads/../token").status == 400


def test_tables_come_as_one_zip(api, judged):
    url = api.post(f"runs/{judged['id']}/export", to="csv")["url"]
    zipped = zipfile.ZipFile(io.BytesIO(api.raw(url).content))
    (trials,) = (name for name in zipped.namelist() if name.endswith("/trials.csv"))
    assert zipped.read(trials).count(b",stall,") == 2


def test_a_run_outlasts_a_stalled_browser_and_a_killed_console(rig, api):
    url, pid = rig.remote.console, rig.pid("console")
    api.post("load", protocol="long.yaml")
    run = api.post("start", out="elsewhere/one")
    request = f"GET /api/live?token={api.token} HTTP/1.1\r\nHost: localhost\r\n\r\n"
    with socket.create_connection(("127.0.0.1", int(api.address.rpartition(":")[2]))) as stalled:
        stalled.sendall(request.encode() * 200)  # and it reads none of the replies
        rig.wait("inter_trial")
        topic(api, "review", lambda review: review and review["run"] == run["id"])
        helpers = children(rig)
        rig.wait_until_replaced("console", rig.kill("console"))
    assert rig.pid("console") != pid
    assert rig.remote.console == url
    assert helpers
    until(lambda: not any(_is_alive(helper) for helper in helpers))
    assert topic(api, "status")["run"]["id"] == run["id"]
    assert Path(topic(api, "choice")["protocol"]).name == "long.yaml"
    api.post("stop")
    folder = finished(rig, run, "stopped")
    assert verify(folder).problems == []
    assert [trial.attempt for trial in rigbus.open_run(folder).trials] == [1, 1]
    assert run["id"] in {listed["id"] for listed in api.get("runs")}


def _is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_it_stops_watching_the_devices_once_no_browser_looks(rig, api):
    stream_port = int(rig.remote.card("arena").stream_endpoint.rpartition(":")[2])
    console = psutil.Process(rig.pid("console"))

    def is_watching():
        return any(s.raddr and s.raddr.port == stream_port for s in console.net_connections())

    until(lambda: api.get("live") and is_watching())
    until(lambda: not is_watching())


def test_the_manual_lists_every_endpoint():
    from rigbus.services.console.api import ENDPOINTS

    manual = (Path(__file__).parents[2] / "docs" / "console.md").read_text(encoding="utf-8")
    paths = [at.path.removeprefix("/api/").replace(":path", "") for at in ENDPOINTS]
    assert len(paths) > 20
    assert [path for path in paths if f"{path}`" not in manual] == []
