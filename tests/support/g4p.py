"""Experiment folders as the G4 Designer saves them."""

import numpy as np
from scipy.io import savemat

from rigbus.arena.functions import encode_function
from rigbus.arena.patterns import write_pattern

FRAMES = 8
_COLUMNS = ("mode", "pattern", "function", "ao2", "ao3", "ao4", "ao5")
_COLUMNS += ("frame", "rate", "gain", "offset", "duration", "selected")


def row(mode=2, pattern="0001_p_G4", rate=10, duration=1, **cells):
    cells |= {"mode": mode, "pattern": pattern, "rate": rate, "duration": duration}
    return [cells.get(column) for column in _COLUMNS]


def table(rows):
    cells = np.empty((len(rows), len(rows[0])), object)
    for place in np.ndindex(cells.shape):
        value = rows[place[0]][place[1]]
        cells[place] = np.zeros((0, 0)) if value is None else value
    return cells


def square(names):
    """The Designer fills only the first column of its lists."""
    return table([[name, *[None] * (len(names) - 1)] for name in names])


def write_index(folder, **sections):
    index = {
        "pattern": {
            "pattNames": square(["0001_p_G4.mat", "0002_p_G4.mat"]),
            "patternList": square(["pat0001.pat", "pat0002.pat"]),
        },
        "function": {"functionName": square(["f.mat"]), "functionList": square(["fun0001.pfn"])},
        "aoFunction": {
            "aoFunctionName": square(["a.mat"]),
            "aoFunctionList": square(["ao0001.afn"]),
        },
    }
    savemat(folder / "currentExp.mat", {"currentExp": index | sections}, do_compression=True)


def write_experiment(folder, trials=None, compressed=True, **fields):
    """Two patterns of 2 × 12 panels, the position function `f` of 0.4 s and the AO function `a`."""
    files = {
        "Patterns/0001_p_G4.mat": b"",
        "Patterns/0002_p_G4.mat": b"",
        "Functions/f.mat": b"",
        "Functions/fun0001.pfn": encode_function(list(range(FRAMES)) * 50, "fun0001"),
        "Analog Output Functions/a.mat": b"",
        "Analog Output Functions/ao0001.afn": encode_function([0, 1000], "ao0001"),
    }
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    for number in (1, 2):
        pixels = np.full((FRAMES, 32, 192), number - 1)
        write_pattern(folder / f"Patterns/pat000{number}.pat", pixels, "G4", levels=2)
    write_index(folder)
    phases = ("pretrial", "intertrial", "posttrial")
    parameters = {"repetitions": 1, "is_randomized": 0, "num_rows": 2, "experiment_name": "made"}
    parameters |= {f"chan{channel}_rate": 1000 for channel in (1, 2, 3, 4)} | fields
    parameters |= {phase: table([fields.get(phase, [None] * 13)]) for phase in phases}
    parameters["block_trials"] = table(trials or [row()])
    savemat(folder / "made.g4p", {"exp_parameters": parameters}, do_compression=compressed)
    return folder
