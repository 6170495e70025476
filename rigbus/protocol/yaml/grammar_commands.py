"""The keys of every command. Each dialect's way of writing one is understood in all of them."""

from rigbus.arena.display import AO_CHANNELS
from rigbus.arena.lab_names import CONTROLLER_COMMANDS
from rigbus.parsing.document import Node
from rigbus.parsing.forms import (
    Form,
    Key,
    ListOf,
    MapOf,
    Variants,
    entries_of,
    peek,
    peek_word,
    word_or_map,
)
from rigbus.parsing.scalars import (
    ANYTHING,
    COUNT,
    NUMBER,
    PATH,
    TEXT,
    WHOLE,
    Choice,
    Kind,
    Misread,
    Number,
    fold,
    shown,
)
from rigbus.stimuli.function_grammar import file_or_function
from rigbus.stimuli.pattern_grammar import PATTERN
from rigbus.stimuli.waveform_grammar import WAVEFORM_KEYS
from rigbus.words import nearest

DURATION = Number(0, 100_000_000)
_INDEX = Number(0, 65535, whole=True)
_RANDOM = Choice("random", r="random")

_SHAPE_THE_RUN = (
    *("pretrial", "intertrial", "posttrial", "block", "experiment", "conditions", "trials"),
    *("repetitions", "randomize", "randomization", "seed", "include", "enabled", "commands"),
    *("duration", "then", "count", "start_delay", "repeat_delay", "time_unit", "blocking"),
    *("flow_control", "trial_check", "criterion", "on_fail", "max_attempts", "max_repeats"),
)
_REPEATS = ("reps", "repeat", "repeats")
MISPLACED = dict.fromkeys(
    _SHAPE_THE_RUN,
    "it has no meaning in this place, so the run would not be what it says; "
    "check its indentation, or remove it",
)
"""To be refused by every form that does not list them."""
MISPLACED |= dict.fromkeys(("unit", "units"), "a file has one unit; give `time_unit` at its top")
MISPLACED |= dict.fromkeys(_REPEATS, "write `repetitions`, in a block")
MISPLACED["shuffle"] = "write `randomize` in a version 3 block, or else use `randomization`"

COMMAND: Kind = Variants(lambda node: _choose(node), lambda: _FORMS)
COMMANDS = ListOf(COMMAND, "command")


def _is(*words: str) -> Key:
    return Key(Choice(*words), required=True)


_AO_FUNCTIONS = Form(
    "map of AO functions",
    {
        f"ao{channel}": Key(file_or_function(".afn"), also=(str(channel),))
        for channel in AO_CHANNELS
    },
    {
        f"{prefix}{channel}": "only ao2 to ao5 play functions; use one of those"
        for channel in (0, 1, 6, 7)
        for prefix in ("ao", "")
    },
)
_LED_ACTIVATION = Form(
    "LED activation",
    {
        "level": Key(Number(0, 100), "Percent when lit."),
        "on_ranges": Key(ListOf(ListOf(_INDEX, "frame"), "range"), "[first, last] frames."),
        "hysteresis": Key(_INDEX, "Frames beyond a range before it goes dark."),
    },
)
SHOW_KEYS = {
    "mode": Key(WHOLE, "1 position function, 2 constant rate, 3 one frame, 4, 5, 7 closed loop."),
    "frame_index": Key(
        Variants(
            lambda node: _RANDOM if str(node.value).strip().isalpha() else _INDEX,
            lambda: (_INDEX, _RANDOM),
        ),
        "The first frame, or `random`.",
    ),
    "frame_rate": Key(WHOLE, "Mode 2: frames a second. Negative plays backwards."),
    "gain": Key(WHOLE, "Closed loop."),
    "offset": Key(WHOLE, "G4 closed loop."),
    "duty": Key(Number(0, 255, whole=True), "G6: brightness. 0 keeps the pattern's own."),
    "led_activation": Key(_LED_ACTIVATION, "G6, mode 3: lights the LED by frame."),
}
"""Those keys of a display that are parameters of the arena's `show`."""

_DISPLAY_KEYS = {
    "pattern": Key(word_or_map(PATH, PATTERN), "A pattern's file or name, or its description."),
    "pattern_ID": Key(Number(1, 65535, whole=True), "Its place on the controller's card."),
    "duration": Key(DURATION, "By default, the length of the position function."),
    **SHOW_KEYS,
    "degrees_per_s": Key(NUMBER, "In place of frame_rate, for a pattern that is described."),
    "position_function": Key(
        file_or_function(".pfn"),
        "G4, modes 1 and 5: a .pfn file, or waveforms.",
        also=("function",),
    ),
    "ao_functions": Key(_AO_FUNCTIONS, "G4: an .afn file, or waveforms, for each of ao2 to ao5."),
    "static_ao": Key(MapOf(Number(-10, 10)), "G4: volts by channel, set before the display."),
}
_NO_PARAMS = MISPLACED | {"params": "an arena command's values stand beside its name; move them up"}

DISPLAY_INPUTS = Form("display inputs", _DISPLAY_KEYS, _NO_PARAMS)
COMBINED = Form(
    "combined command",
    {"type": _is("combined_command", "streamFrame"), **_DISPLAY_KEYS},
    _NO_PARAMS,
)
DISPLAY = Form(
    "display",
    {
        "type": _is("controller"),
        "command_name": _is("trialParams", "startG41Trial"),
        **_DISPLAY_KEYS,
    },
    _NO_PARAMS,
)

_LASTING = {
    "duration": Key(DURATION, "How long the next command waits."),
    "then": Key(TEXT, "A command sent when the duration is up."),
}
_CONTROLLER_FORMS = {
    fold(name): Form(
        f"{name} command",
        {"type": _is("controller"), "command_name": _is(name)}
        | {key: Key(NUMBER, required=True) for key in keys}
        | _LASTING,
        _NO_PARAMS,
    )
    for name, (_, keys) in CONTROLLER_COMMANDS.items()
} | {"trialparams": DISPLAY, "startg41trial": DISPLAY}

WAIT = Form("wait", {"type": _is("wait"), "duration": Key(DURATION, required=True)}, MISPLACED)

_PARAMS = Key(MapOf(ANYTHING), "The command's parameters.")
PLUGIN_CALL = Form(
    "plugin call",
    {
        "type": _is("plugin"),
        "plugin_name": Key(TEXT, "A plugin, one of the rig's devices, or `log`.", required=True),
        "command_name": Key(TEXT, "A script needs none."),
        "params": _PARAMS,
        **_LASTING,
    },
    MISPLACED | {"method": "write `command_name`", "command": "write `command_name`"},
)
SHORT_CALL = Form(
    "short plugin call",
    {
        "plugin": Key(TEXT, required=True),
        "command": Key(TEXT, "A script needs none.", also=("method", "command_name")),
        "params": _PARAMS,
        **_LASTING,
    },
    others=ANYTHING,
)

WAVEFORM = Form(
    "waveform",
    {
        "type": _is("waveform"),
        "output": Key(TEXT, "One of the outputs of the rig's DAQ.", required=True),
        "device": Key(TEXT, "Needed only if several devices have an output of that name."),
        **WAVEFORM_KEYS,
    },
    {key: remedy for key, remedy in MISPLACED.items() if key not in WAVEFORM_KEYS},
)

_ODDBALL = Form(
    "oddball",
    {
        "fraction": Key(Number(0, 1), "The share of deviants.", required=True),
        "distribution": Key(Choice("even", "random", "semirandom")),
        "min_distance": Key(Number(0, whole=True), "Semirandom: standards between deviants."),
        "deviants": Key(Choice("in_turn", "shuffled")),
    },
)
GROUP = Form(
    "group",
    {
        "type": _is("group"),
        "name": Key(TEXT, inert=True),
        "play": Key(Choice("sequential", "simultaneous", "oddball")),
        "count": Key(COUNT, "How often it plays."),
        "start_delay": Key(DURATION),
        "repeat_delay": Key(DURATION),
        "oddball": Key(_ODDBALL),
        "commands": Key(ListOf(COMMAND, "command", filled=True), required=True),
    },
    MISPLACED
    | dict.fromkeys(("repetitions", *_REPEATS), "a group repeats by `count`")
    | {"duration": "a group lasts as its commands do"},
)

_TYPES = {
    "wait": WAIT,
    "plugin": PLUGIN_CALL,
    "group": GROUP,
    "waveform": WAVEFORM,
    "combined_command": COMBINED,
    "streamFrame": COMBINED,
}
_FORM_OF_TYPE = {fold(name): form for name, form in _TYPES.items()}
_FORMS: list[Form] = list(
    dict.fromkeys([*_TYPES.values(), SHORT_CALL, *_CONTROLLER_FORMS.values()])
)


def _choose(node: Node) -> Kind:
    entries_of(node)
    kind, known = peek_word(node, "type"), ["controller", *_TYPES]
    if kind == "controller":
        return _controller_form(node)
    if kind in _FORM_OF_TYPE:
        return _FORM_OF_TYPE[kind]
    if kind:
        raise Misread(f"has the unknown type {_named(node, 'type', known)}")
    if peek(node, "plugin"):
        return SHORT_CALL
    raise Misread(f"has no 'type'; add one of {', '.join(known)}")


def _controller_form(node: Node) -> Kind:
    name = peek_word(node, "command_name")
    if name in _CONTROLLER_FORMS:
        return _CONTROLLER_FORMS[name]
    if not name:
        raise Misread("has no 'command_name'; add one")
    if name.endswith("closedloop"):
        raise Misread("belongs to FicTrac; write `type: plugin` and `plugin_name: fictrac`")
    if name == "streamframe":
        raise Misread("is streamFrame, which is refused; put the frame in a pattern, with mode 3")
    known = ["trialParams", "startG41Trial", *CONTROLLER_COMMANDS]
    raise Misread(f"has the unknown command_name {_named(node, 'command_name', known)}")


def _named(node: Node, key: str, known: list[str]) -> str:
    found = peek(node, key)
    word = str(found.value) if found else ""
    return f"{shown(word)}; {nearest(word[:60], known)}"
