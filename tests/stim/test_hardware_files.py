"""`init --from` makes a rig file of StimControl's hardware files."""

import json
from random import Random

import pytest

from rigbus import InputError
from rigbus.drivers import describe_driver
from rigbus.rig.reader import read_rig
from rigbus.starter.stimcontrol import stimcontrol_project

TABLE = """\
Label,Device,portNum,channelName,ioType,signalType,TerminalConfig,Range
x,Probe,ai10,,input,Voltage,Differential,"[-1, 1]"
x,Probe,ai1,"a note: # here",input,Voltage,SingleEnded,
thermodeA,QST,ai2,,input,Voltage,SingleEnded,[-5 5]
go_now,QST,port0/line7,,output,Digital,,
out,Arm,ao0,,output,Voltage,,[0 exit(1)]
out,Late,port1/line0,,output,Digital,,
out,Both,port0/line1,,bidirectional,Digital,,
out,Twice,port0/line7,,output,Digital,,
"""
COMPONENTS = [
    {"Vendor": "ni", "ID": "Dev2", "ProtocolID": "Board", "Rate": "2000"}
    | {"ChannelConfig": "C:\\lab\\table.csv"},
    {"Port": "COM5", "ProtocolID": "QST"},
    {"Port": "COM6", "ProtocolID": "Pump"},
    {"Adaptor": "gentl", "ProtocolID": "Eye"},
    {"Vendor": "ni", "ProtocolID": "SIM", "Active": False},
]


def made(folder, *paths):
    files, notes = stimcontrol_project("lab", paths)
    (folder / "rig.yaml").write_text(files["rig.yaml"], encoding="utf-8")
    devices = read_rig(folder / "rig.yaml").devices
    for spec in devices.values():
        describe_driver(spec.driver, spec.settings)
    return {name: spec.settings for name, spec in devices.items()}, notes


def test_what_is_carried_over_and_what_is_not(tmp_path):
    (tmp_path / "table.csv").write_text(TABLE)
    (tmp_path / "pc.json").write_text(json.dumps(COMPONENTS))
    devices, notes = made(tmp_path, tmp_path / "pc.json")
    celsius = {"range": [-62, 58], "unit": "°C", "scale": 12, "offset": -2}
    assert devices == {
        "Board": {
            "board": "Dev2",
            "rate_hz": 2000,
            "outputs": {"QST_go-now": {"line": "port0/line7"}},
            "inputs": {
                "Probe_x": {"line": "ai10", "range": [-1, 1], "wiring": "differential"},
                "Probe_x3": {"line": "ai1", "wiring": "rse"},
                "QST_thermodeA": {"line": "ai2", "wiring": "rse", **celsius},
            },
        },
        "QST": {"max_celsius": 45, "port": "COM5", "trigger": "QST_go-now"},
    }
    assert [note.line for note in notes if note.line] == [3, 6, 7, 8, 9]
    said = "\n".join(map(str, notes))
    assert all(word in said for word in ("'Pump'", "'Eye'", "'SIM'", "max_celsius", "`Range`"))


@pytest.mark.parametrize("gap", [";", "\t"])
def test_a_table_from_a_spreadsheet_reads_as_the_clean_form(tmp_path, gap):
    (path := tmp_path / "table.csv").write_text(TABLE)
    clean = made(tmp_path, path)
    path.write_text(TABLE.replace(",", gap).replace(f"-1{gap}", "-1,"), "utf-8-sig", newline="\r\n")
    assert made(tmp_path, path) == clean


def test_a_missing_table_is_named(tmp_path):
    (tmp_path / "pc.json").write_text(json.dumps(COMPONENTS))
    with pytest.raises(InputError, match=r"pc.json: .*'table.csv'.*another --from"):
        made(tmp_path, tmp_path / "pc.json")


def test_each_hardware_file_of_the_lab_gives_a_sound_rig_or_a_refusal(corpus, tmp_path):
    made_from = {}
    for path in sorted(corpus.glob("StimControl/history/*/config/*")):
        try:
            stimcontrol_project("lab", [path])
        except InputError as error:
            assert path.name in str(error)
            assert "Device,Label" not in path.read_text(errors="replace") or "none of" in str(error)
        else:
            made_from[path.name] = made(tmp_path, path)
    devices, _ = made_from["48AC-D74C_Dev1_ni_PCIe_6323.20251216-6131288.csv"]
    assert len(devices["daq"]["inputs"]) + len(devices["daq"]["outputs"]) == 30
    # This board cannot clock a digital line, and no timer stands in for its clock.
    devices, notes = made_from["8C83-9B8D_Dev1_ni_USB_6001.20251212-9adf43d.csv"]
    assert list(devices["daq"]["outputs"]) == ["ao0_NA", "ao1_NA"]
    assert sum("no sample clock" in note.message for note in notes) == 13


def test_damaged_files_give_a_sound_rig_or_a_refusal(tmp_path):
    odd = ["", '"', ",", "\n", "_", "#", ": ", "[", "{", "null", "-", "é", "true", "0", "9" * 500]
    outcomes = set()
    for seed in range(200):
        random, texts = Random(seed), {"table.csv": TABLE, "pc.json": json.dumps(COMPONENTS)}
        for name, text in texts.items():
            at = random.randrange(len(text))
            damaged = text[:at] + random.choice(odd) + text[at + random.randrange(7) :]
            is_hit = (name == "pc.json") == bool(seed % 2)
            (tmp_path / name).write_text(damaged if is_hit else text, encoding="utf-8")
        try:
            stimcontrol_project("lab", [tmp_path / "pc.json"])
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add(bool(made(tmp_path, tmp_path / "pc.json")[0]))
    assert outcomes == {"refused", True}
