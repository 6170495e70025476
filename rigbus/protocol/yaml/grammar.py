"""The keys of a protocol file, in each of its two layouts."""

from dataclasses import replace

from rigbus.parsing.forms import (
    Form,
    Key,
    ListOf,
    Located,
    MapOf,
    Variants,
    peek,
    peek_word,
    word_or_map,
)
from rigbus.parsing.scalars import ANYTHING, COUNT, FLAG, NUMBER, PATH, TEXT, UNREAD, Choice, Number
from rigbus.protocol.options import MAX_SEED
from rigbus.protocol.yaml.grammar_commands import COMMANDS, DISPLAY_INPUTS, MISPLACED
from rigbus.rig.reader_arena import ARENA_FORM
from rigbus.rig.reader_grammar import SERIAL_KEYS, TIMING

_NOTE = Key(UNREAD, inert=True)
_SEED = Key(Number(0, MAX_SEED, whole=True), "Fixes every random choice. --seed overrides it.")

# Plugins

PLUGIN_KEYS = {
    "name": Key(TEXT, "What commands call it.", required=True, also=("id",)),
    "type": Key(
        Choice("serial_device", "class", "script", "device", serial="serial_device"), required=True
    ),
    "description": _NOTE,
    "critical": Key(FLAG, "False lets the run go on without it."),
    "provides_metric": Key(ANYTHING, "A metric that it offers to flow control."),
    "config": Key(MapOf(ANYTHING), "Its settings. The rig's entry of the same name fills gaps."),
}
_NO_SWITCH = {
    "enabled": "a protocol's plugins always start; remove the plugin and its calls instead"
}
_SERIAL_PLUGIN = Form("serial plugin", PLUGIN_KEYS | SERIAL_KEYS, _NO_SWITCH, others=ANYTHING)
_CODE_PLUGIN = Form(
    "plugin",
    {
        **PLUGIN_KEYS,
        "matlab": Key(Form("MATLAB class", {"class": Key(TEXT, required=True)})),
        "python": Key(
            Form(
                "Python class",
                {"module": Key(TEXT, required=True), "class": Key(TEXT, required=True)},
            )
        ),
        "device": Key(TEXT, "An installed device's name, or module:Class."),
        "script_path": Key(PATH, "A .py or .m file; the suffix may be left out.", also=("script",)),
        "script_type": Key(Choice("function"), inert=True),
    },
    _NO_SWITCH,
)
_PLUGIN = Variants(
    lambda node: _SERIAL_PLUGIN if peek_word(node, "type").startswith("serial") else _CODE_PLUGIN,
    lambda: (_SERIAL_PLUGIN, _CODE_PLUGIN),
)

# Every version

_INFO = Form(
    "experiment_info",
    {
        "name": Key(TEXT, "By default, the file's name.", inert=True),
        "date_created": _NOTE,
        "author": _NOTE,
        "description": _NOTE,
        "pattern_library": Key(PATH, "The folder of patterns that are named without one."),
    },
)
_BAD_TRIALS = Form(
    "bad_trials",
    {
        "min_frequency_hz": Key(Number(0), "The least wing-beat frequency. By default, 150."),
        "max_low_share": Key(Number(0, 1), "The share of a trial allowed below it: 0.25."),
        "reject_flat": Key(FLAG, "Whether a flat steering signal is bad."),
        "judge": Key(PATH, "file.py:function, in place of the rules."),
    },
)
_ARENA_INFO = Form(
    "arena_info",
    {**ARENA_FORM.keys, "generation": replace(ARENA_FORM.keys["generation"], required=False)},
)
_COMMON = {
    "version": Key(Number(1, 3, whole=True), required=True, also=("template_version",)),
    "experiment_info": Key(_INFO),
    "rig": Key(PATH, "The rig file. --rig overrides it."),
    "arena_info": Key(_ARENA_INFO, "The arena, in place of a rig file."),
    "variables": Key(UNREAD, "A place for YAML anchors.", inert=True),
    "plugins": Key(ListOf(_PLUGIN, "plugin")),
    "time_unit": Key(Choice("s", "ms", seconds="s", milliseconds="ms"), "Of every duration."),
    "blocking": Key(FLAG, "Whether the command after a display waits for it to end."),
    "bad_trials": Key(_BAD_TRIALS, "How trials are judged under --streaming."),
    "timing": TIMING,
    "pattern_library": Key(PATH, "As under experiment_info."),
}

# Versions 0 to 2

_ONE_DISPLAY = {
    "command": Key(Choice("combined_command"), "Dialect 0."),
    "command_inputs": Key(DISPLAY_INPUTS, "Dialect 0: the one display."),
}
_ID = Key(TEXT, "The condition's name.", required=True, also=("name",))
_TRIAL_KEYS = {"id": _ID, "description": _NOTE, "commands": Key(COMMANDS), **_ONE_DISPLAY}
_INCLUDE = Key(FLAG, "Whether it runs. Only dialect 1a may leave this out.")
_INCLUDED = Form(
    "phase", {"include": _INCLUDE, "commands": Key(COMMANDS), **_ONE_DISPLAY}, MISPLACED
)
_LEFT_OUT = Form("unused phase", {"include": _INCLUDE}, others=UNREAD)
_PHASE = Variants(
    lambda node: (
        _LEFT_OUT if peek_word(node, "include") in ("false", "no", "off", "0") else _INCLUDED
    ),
    lambda: (_INCLUDED,),
)
_RANDOMIZATION = Form(
    "randomization",
    {
        "enabled": Key(FLAG, required=True),
        "seed": _SEED,
        "method": Key(Choice("block", "trial"), "Shuffle each repetition, or all trials at once."),
    },
    MISPLACED,
)
_STRUCTURE = Form(
    "experiment_structure",
    {
        "repetitions": Key(COUNT, "How often the set of conditions runs.", required=True),
        "randomization": Key(_RANDOMIZATION),
        "randomize": Key(FLAG, "Dialect 0."),
    },
    MISPLACED
    | dict.fromkeys(("seed", "method"), "it belongs under `randomization`; move it there"),
)
_PER_CONDITION = MISPLACED | dict.fromkeys(
    ("repetitions", "include", "enabled"), "every condition runs once a repetition; use version 3"
)
_TRIALS = ListOf(Form("trial", _TRIAL_KEYS, _PER_CONDITION), "condition", filled=True)
_NEEDS_3 = "it needs `version: 3`; change the version, or remove it"

PHASED = Form(
    "protocol",
    {
        **_COMMON,
        "experiment_structure": Key(_STRUCTURE, required=True),
        "pretrial": Key(_PHASE, "Once, before all trials."),
        "block": Key(
            Form(
                "block of conditions",
                {"conditions": Key(_TRIALS, required=True)},
                MISPLACED
                | {"repetitions": "it belongs under `experiment_structure`; move it there"},
            ),
            required=True,
        ),
        "intertrial": Key(_PHASE, "Between any two trials."),
        "posttrial": Key(_PHASE, "Once, after all trials."),
    },
    MISPLACED
    | dict.fromkeys(("experiment", "conditions", "runtime_controls", "requires"), _NEEDS_3)
    | dict.fromkeys(
        ("repetitions", "randomization"), "it belongs under `experiment_structure`; move it"
    )
    | {"seed": "it belongs under `experiment_structure.randomization`; move it"},
)

# Version 3

_CRITERION = Form(
    "criterion",
    {
        "metric": Key(TEXT, required=True),
        "statistic": Key(Choice("mean", "fraction_below", "fraction_above"), required=True),
        "level": Key(NUMBER, "What a fraction's samples are compared with."),
        "stop_when": Key(Choice("below", "above"), required=True),
        "threshold": Key(NUMBER),
        "baseline": Key(TEXT, "With `fraction`, in place of the threshold: a condition's name."),
        "fraction": Key(NUMBER),
    },
)
_CHECK_KEYS = {
    "criterion": Key(_CRITERION),
    "on_fail": Key(Form("on_fail", {"run": Key(TEXT, "The recovery condition.", required=True)})),
    "max_attempts": Key(COUNT, "Including the first."),
    "on_exhausted": Key(Choice("advance", "abort")),
}
_RESERVED = MISPLACED | dict.fromkeys(
    ("retry_on_fail", "abort_if", "repeat_until", "branch_to", "branch", "adaptive"),
    "it is reserved and has no agreed meaning, and the run would differ without it; "
    "remove it, or use `trial_check` or `flow_control: repeat_until`",
)
STEP = Form(
    "step",
    {
        "condition": Key(TEXT, required=True),
        "flow_control": Key(Choice("trial_check")),
        **_CHECK_KEYS,
    },
    _RESERVED | {"repetitions": "a step runs once; write a block with `trials`"},
)
_BLOCK = Form(
    "block",
    {
        "name": Key(TEXT, inert=True),
        "description": _NOTE,
        "trials": Key(
            ListOf(Located(TEXT), "trial", filled=True), "Condition names.", required=True
        ),
        "repetitions": Key(COUNT),
        "randomize": Key(FLAG, "Shuffle each repetition."),
        "intertrial": Key(TEXT, "The condition that runs between any two trials."),
        "trial_check": Key(
            Form("trial_check", _CHECK_KEYS, _RESERVED), "Retry a trial if a criterion fires."
        ),
        "flow_control": Key(Choice("repeat_until")),
        "criterion": Key(_CRITERION, "repeat_until: ends the block when it fires."),
        "min_repeats": Key(COUNT),
        "max_repeats": Key(COUNT),
    },
    _RESERVED | {"seed": "one seed serves the whole run; move it to the top level"},
)
_ENTRY = word_or_map(
    Located(TEXT),
    Variants(lambda node: STEP if peek(node, "condition") else _BLOCK, lambda: (STEP, _BLOCK)),
)
_CONDITION = Form(
    "condition",
    {"name": replace(_ID, also=("id",)), "description": _NOTE, "commands": Key(COMMANDS)},
    _RESERVED | {"repetitions": "it belongs to a block under `experiment`; move it there"},
)
_CONTROL = Form(
    "runtime control",
    {
        "type": Key(Choice("number", "integer", "boolean", "enum"), required=True),
        "units": Key(TEXT, inert=True),
        "minimum": Key(NUMBER),
        "maximum": Key(NUMBER),
        "values": Key(ListOf(ANYTHING, "value"), "An enum's.", also=("choices", "options")),
        "label": _NOTE,
        "description": _NOTE,
    },
)

SEQUENCED = Form(
    "version 3 protocol",
    {
        **_COMMON,
        "seed": _SEED,
        "requires": Key(
            ListOf(Choice("flow_control", "runtime_controls"), "requirement", or_one=True)
        ),
        "runtime_controls": Key(MapOf(_CONTROL), "Variables that the operator may change."),
        "conditions": Key(ListOf(_CONDITION, "condition", filled=True), required=True),
        "experiment": Key(ListOf(_ENTRY, "entry", filled=True), "Names and blocks.", required=True),
    },
    _RESERVED
    | dict.fromkeys(
        ("pretrial", "intertrial", "posttrial", "block", "experiment_structure"),
        "version 3 has none; make conditions of it, and list them under `experiment`",
    ),
)
