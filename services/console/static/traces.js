// The last seconds of the live streams that are chosen, a lane for each channel, with the trials marked.

import { $, h, refill } from "./dom.js";
import { paintLane } from "./lanes.js";
import { now, on } from "./link.js";
import { chart, colour, rule, sayEmpty, scale, SERIES, shortened, write } from "./plot.js";
import { isCondition } from "./subject.js";
import { rounded } from "./words.js";

const WINDOW_S = 10;
const ANALOG = "arena/analog";
const [NAME_WIDTH, LEFT, VALUE_WIDTH, AXIS_HEIGHT, MARK_HEIGHT] = [72, 156, 62, 13, 13];
const LEAST_VOLTS = 1;
const LEAST_HOLE_S = 0.3;
const STALE_MS = 3000;

const streams = new Map();
/** The operator's own choices. Any other stream is shown if it is one of samples, or the only one. */
const wanted = new Map();
const isShown = (name) => wanted.get(name) ?? (streams.get(name).sampled || streams.size === 1);

function take(name, { points, ...about }) {
  const known = streams.get(name);
  const all = known?.channels.join() === about.channels.join() ? known.points.concat(points) : points;
  const from = all.at(-1)?.[0] - WINDOW_S;
  streams.set(name, { ...about, sampled: "units" in about, points: all.filter(([time]) => time >= from) });
}

function paintTrials(pen, x, right, bottom) {
  const marks = now.trial_marks ?? [];
  for (const { phase, condition, start_s, end_s } of marks) {
    const [from, to] = [Math.max(x(start_s), LEFT), Math.min(end_s ? x(end_s) : right, right)];
    if (from >= to || !isCondition({ phase })) continue;
    Object.assign(pen, { fillStyle: colour("text"), globalAlpha: 0.07 });
    pen.fillRect(from, 0, to - from, bottom);
    pen.globalAlpha = 1;
    if (from > LEFT) rule(pen, from, 0, from, bottom, "soft");
    write(pen, shortened(pen, condition, to - from - 6), from + 4, 6);
  }
}

function paint(pen, width, height) {
  const shown = [...streams].filter(([name, { points }]) => isShown(name) && points.length).sort();
  if (!shown.length) {
    const remedy = now.rig?.generation_facts.streams_analog_input ? " For the wing signals, run with Streaming." : "";
    return sayEmpty(pen, width, height, streams.size ? "Choose a stream above." : `No device is sending numbers.${remedy}`);
  }
  const end = Math.max(...shown.map(([, { points }]) => points.at(-1)[0]));
  const [right, bottom] = [width - VALUE_WIDTH, height - AXIS_HEIGHT];
  const x = scale(end - WINDOW_S, end, LEFT, right);
  for (let ago = 0; ago <= WINDOW_S; ago += 2) {
    rule(pen, x(end - ago), MARK_HEIGHT, x(end - ago), bottom);
    write(pen, ago ? `−${ago} s` : "latest", x(end - ago), height - 5, "center");
  }
  paintTrials(pen, x, right, bottom);
  const lanes = shown.flatMap(([name, stream]) => stream.channels.map((channel, n) => ({ name, stream, channel, n })));
  const step = (bottom - MARK_HEIGHT) / lanes.length;
  lanes.forEach(({ name, stream, channel, n }, row) => {
    const [top, tone] = [MARK_HEIGHT + row * step, SERIES[row % SERIES.length]];
    const unit = stream.units?.[n] ?? stream.unit;
    const points = stream.points.filter(([time]) => time >= end - WINDOW_S).map(([time, lows, highs]) => [time, lows[n], highs[n]]);
    const least = unit === "V" ? LEAST_VOLTS : undefined;
    paintLane(pen, points, { x, left: LEFT, top: top + 2, bottom: top + step - 2, tone, least, leastHole_s: LEAST_HOLE_S });
    const label = (name === ANALOG && now.rig?.wing_labels[channel]) || channel;
    write(pen, shortened(pen, label, NAME_WIDTH + 8), 0, top + step / 2, "left", tone);
    if (!points.length) return;
    const value = (points.at(-1)[1] + points.at(-1)[2]) / 2;
    write(pen, `${unit === "V" ? value.toFixed(2) : rounded(value)} ${unit}`, width, top + step / 2, "right", "text");
  });
}

const repaint = chart($("traces"), paint);
let fading;

function offerStreams() {
  const choices = [...streams.keys()].sort().map((name) => [name, isShown(name)]);
  const choice = ([name, checked]) => {
    const onchange = ({ target }) => {
      wanted.set(name, target.checked);
      repaint();
    };
    return h("label", {}, h("input", { type: "checkbox", checked, onchange }), name);
  };
  refill($("trace-choice"), choices, () => choices.map(choice));
}

on(["traces"], ({ traces }) => {
  for (const batch of traces) for (const [name, trace] of Object.entries(batch)) take(name, trace);
  offerStreams();
  if (traces.some((batch) => Object.keys(batch).some(isShown))) {
    $("traces").className = "";
    clearTimeout(fading);
    fading = setTimeout(() => ($("traces").className = "stale"), STALE_MS);
  }
  repaint();
});
on(["rig", "trial_marks"], repaint);
