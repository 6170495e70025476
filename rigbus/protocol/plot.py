"""A protocol as a picture: the run's order, and one trial's stimuli, timeline and tree."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from rigbus.protocol.experiment import Experiment
from rigbus.protocol.model import SHOW, Call, Command, Group, Wait, is_waveform, walk
from rigbus.protocol.preview.arena import ArenaPreview
from rigbus.protocol.preview.trace import Trace
from rigbus.protocol.preview.trial import TrialPreview
from rigbus.protocol.timeline import Stimulus
from rigbus.service_names import ARENA
from rigbus.words import counted

_MOST_ROWS = 60
_ROW_INCHES = 0.23
_WIDTH_INCHES = 11
_LONGEST_LABEL = 36
_GREY, _INK, _TRIAL, _CHOSEN = "#b8bcc2", "#30343a", "#4878a8", "#d1495b"
_PALETTE = [colormaps["tab10"](index) for index in (0, 1, 2, 4, 5, 6, 8, 9, 3)]
_GREEN = LinearSegmentedColormap.from_list("panels", ["#000000", "#00e000"])
_STILLS, _MOST_TRACES = 5, 16


def draw(experiment: Experiment, step: int, preview: TrialPreview | None = None) -> Figure:
    """Plot an experiment's order and one of its trials. `step` is its index in the plan."""
    condition = experiment.slots[step].condition
    commands = experiment.library[condition].commands
    calls = [command for command in walk(commands) if isinstance(command, Call)]
    colours = {id(call): colour for call, colour in zip(calls, itertools.cycle(_PALETTE))}
    devices = list(dict.fromkeys(map(_lane_of, calls)))
    played = {slot.condition for slot in experiment.slots}
    names = [name for name in experiment.conditions if name in played]
    outline = list(itertools.islice(_outline(commands, 0), _MOST_ROWS + 1))

    arena, traces = (preview.arena, preview.traces[:_MOST_TRACES]) if preview else (None, [])

    stimulus_rows = [3.5, 6.0] * bool(arena) + [3.2] * len(traces)
    rows = [
        min(len(names), _MOST_ROWS) + 1,
        1.5 * len(devices) + 1,
        *stimulus_rows,
        len(outline) + 1,
    ]
    inches = _ROW_INCHES * sum(rows) + 2.4 + 0.2 * len(stimulus_rows)
    figure = Figure((_WIDTH_INCHES, inches), layout="constrained")
    order, *in_time, tree = figure.subplots(len(rows), height_ratios=rows)
    timeline = in_time[0]
    figure.suptitle(_literal(f"{experiment.name}, seed {experiment.seed}"), fontweight="bold")
    _draw_order(order, experiment, names, step)
    _draw_timeline(timeline, experiment.stimuli(step), devices, colours)
    if arena:
        _draw_arena(in_time[1], in_time[2], arena)
    for axes, trace in zip(in_time[len(in_time) - len(traces) :], traces, strict=True):
        _draw_trace(axes, trace, experiment.durations[step])
    for axes in in_time:
        axes.set_xlim(*_padded(experiment.durations[step]))
        axes.tick_params(labelbottom=axes is in_time[-1])
    notes = preview.notes if preview else []
    in_time[-1].set_xlabel("\n".join(["seconds from the trial's start", *notes]))
    timeline.set_title(_literal(f"Trial {step + 1}: {condition}"), loc="left")
    _draw_tree(tree, outline, colours, experiment)
    return figure


def _draw_order(axes: Axes, experiment: Experiment, names: list[str], chosen: int) -> None:
    starts = list(itertools.accumulate(experiment.durations, initial=0.0))
    spans: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for step, slot in enumerate(experiment.slots):
        colour = _CHOSEN if step == chosen else _TRIAL if slot.phase == "block" else _GREY
        span = starts[step], experiment.durations[step]
        spans.setdefault((slot.condition, colour), []).append(span)
    row_of = {name: row for row, name in enumerate(names)}
    for (name, colour), bars in spans.items():
        _draw_lane(axes, row_of[name], bars, colour)
    _label_lanes(axes, names)
    axes.set_xlim(*_padded(experiment.duration_s))
    axes.set_xlabel("seconds from the run's start")
    title = "Order" if experiment.plan_is_fixed else "Forecast of the order"
    trials = counted(len(experiment.slots), "trial")
    axes.set_title(f"{title}: {trials} (red: the one below)", loc="left")


def _draw_timeline(
    axes: Axes, stimuli: list[Stimulus], devices: list[str], colours: dict[int, Any]
) -> None:
    playings: dict[int, list[Stimulus]] = {}
    for stimulus in stimuli:
        playings.setdefault(id(stimulus.call), []).append(stimulus)
    lanes: dict[tuple[str, Any], list[tuple[float, float]]] = {}
    for key, alike in playings.items():
        spans = [(stimulus.onset_s, stimulus.call.duration_s) for stimulus in alike]
        lanes.setdefault((_lane_of(alike[0].call), colours[key]), []).extend(spans)
    for (device, colour), spans in lanes.items():
        _draw_lane(axes, devices.index(device), spans, colour)
    _label_lanes(axes, devices)


def _lane_of(call: Call) -> str:
    return str(call.params["output"]) if is_waveform(call) else call.device


def _draw_arena(stills: Axes, space_time: Axes, arena: ArenaPreview) -> None:
    """Draw the arena at a few moments, each above its own time, and one line of it at all times."""
    length_s = arena.duration_s
    times_s = (np.arange(_STILLS) + 0.5) * length_s / _STILLS
    for time_s, pixels in zip(times_s, arena.frames(times_s), strict=True):
        place = (time_s - 0.48 * length_s / _STILLS, 0, 0.96 * length_s / _STILLS, 1)
        still = stills.inset_axes(place, transform=stills.get_xaxis_transform())
        still.imshow(pixels, origin="lower", interpolation="nearest", cmap=_GREEN, clim=(0, 15))
        still.set_axis_off()
    stills.set_xticks(times_s)
    stills.set_yticks([])
    stills.set_ylabel("the arena\nat each tick", rotation=0, ha="right", va="center")
    stills.spines[:].set_visible(False)
    line, picture = arena.space_time()
    span = (0, length_s, 0, len(picture))
    space_time.imshow(
        picture, extent=span, aspect="auto", origin="lower", cmap=_GREEN, clim=(0, 15)
    )
    across = "from below" if line.endswith("column") else "from the left"
    space_time.set_ylabel(f"{line}\n(pixels\n{across})", rotation=0, ha="right", va="center")
    space_time.spines[["top", "right"]].set_visible(False)


def _draw_trace(axes: Axes, trace: Trace, length_s: float) -> None:
    time_s = np.append(trace.time_s, length_s).repeat(2)[1:-1]
    lows, highs = trace.lows.repeat(2), trace.highs.repeat(2)
    axes.fill_between(time_s, lows, highs, color=_TRIAL, linewidth=0)
    axes.plot(time_s, lows, time_s, highs, color=_TRIAL, linewidth=0.9)
    label = trace.name + (f"\n({trace.unit})" if trace.unit else "")
    axes.set_ylabel(_literal(label, _LONGEST_LABEL), rotation=0, ha="right", va="center")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="x", color="#e8e9eb")
    axes.set_axisbelow(True)


def _draw_lane(axes: Axes, row: int, spans: Sequence[tuple[float, float]], colour: Any) -> None:
    """Draw spans of time as one row of bars.

    What takes no time is a marker. Every onset has a line, to part bars that touch.
    """
    bars = [span for span in spans if span[1]]
    axes.broken_barh(bars, (row - 0.32, 0.64), facecolor=colour, alpha=0.75)
    axes.vlines([start for start, _ in bars], row - 0.32, row + 0.32, colors=[colour], linewidth=1)
    instants = [start for start, length in spans if not length]
    axes.plot(instants, [row] * len(instants), "D", color=colour, markersize=6, mec="white")


def _label_lanes(axes: Axes, names: list[str]) -> None:
    rows = range(0, len(names), len(names) // (_MOST_ROWS + 1) + 1)
    axes.set_yticks(rows, [_literal(names[row], _LONGEST_LABEL) for row in rows])
    axes.set_ylim(max(len(names), 1) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.grid(axis="x", color="#e8e9eb")
    axes.set_axisbelow(True)


def _outline(commands: Sequence[Command], depth: int) -> Iterator[tuple[int, Command]]:
    for command in commands:
        yield depth, command
        if isinstance(command, Group):
            yield from _outline(command.commands, depth + 1)


def _draw_tree(
    axes: Axes, outline: list[tuple[int, Command]], colours: dict[int, Any], experiment: Experiment
) -> None:
    listed = experiment.setups.get(ARENA, {}).get("patterns", ())
    patterns = {entry["id"]: entry["name"] for entry in listed}
    latest_at: dict[int, int] = {}
    for row, (depth, node) in enumerate(outline):
        latest_at[depth] = row
        if depth:
            corner = ([depth - 1, depth - 1, depth], [latest_at[depth - 1], row, row])
            axes.plot(*corner, color=_GREY, linewidth=1, zorder=1)
        colour = colours.get(id(node), _INK if isinstance(node, Group) else _GREY)
        axes.plot(depth, row, "o" if isinstance(node, Group) else "s", color=colour)
        text = "and more" if row == _MOST_ROWS else _describe(node, patterns)
        axes.text(depth + 0.5, row, _literal(text), va="center", color=_INK, clip_on=True)
    axes.set(xlim=(-0.4, 36), ylim=(len(outline) - 0.4, -0.8))
    axes.set_title("Its commands", loc="left")
    axes.set_axis_off()


def _describe(node: Command, patterns: dict[int, str]) -> str:
    if isinstance(node, Group):
        return ", ".join(filter(None, _group_words(node)))
    if isinstance(node, Wait):
        return f"wait {node.duration_s:g} s"
    assert isinstance(node, Call)
    params = dict(node.params)
    what = f"{node.device}: {node.command}"
    if (node.device, node.command) == (ARENA, SHOW):
        what += f" {patterns.get(params.pop('pattern', 0), '')}"
        params.pop("duration_s", None)
    elif is_waveform(node):
        what = f"{params.pop('output')}: {params.pop('shape')}"
        params = {key: v for key, v in params.items() if key not in ("values", "parts", "file")}
    settings = ", ".join(f"{name} {value}" for name, value in params.items())
    length = f" for {node.duration_s:g} s" if node.duration_s else ""
    then = f", then {node.then}" if node.then else ""
    return f"{what}{length}{then}{f' ({settings})' if settings else ''}"


def _group_words(group: Group) -> Iterator[str]:
    yield group.name
    yield group.play + (f" × {group.count:,}" if group.count > 1 else "")
    if rule := group.oddball:
        yield f"{rule.fraction * 100:g} % deviants"
        yield rule.distribution
        yield f"at least {rule.min_distance} standards between" if rule.min_distance else ""
    yield f"after {group.start_delay_s:g} s" if group.start_delay_s else ""
    yield f"{group.repeat_delay_s:g} s apart" if group.repeat_delay_s else ""


def _padded(length_s: float) -> tuple[float, float]:
    margin_s = 0.01 * (length_s or 1)
    return -margin_s, (length_s or 1) + margin_s


def _literal(text: str, longest: int = 110) -> str:
    """Shorten a label, and escape its dollar signs, which Matplotlib reads as mathematics."""
    return (text if len(text) <= longest else f"{text[: longest - 1]}…").replace("$", r"\$")
