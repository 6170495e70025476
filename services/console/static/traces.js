// The last seconds of one live stream, a lane for each channel.

import { $, offer } from "./dom.js";
import { now, on } from "./link.js";
import { chart, colour, rule, sayEmpty, scale, SERIES, write } from "./plot.js";
import { rounded } from "./words.js";

const WINDOW_S = 10;
const ANALOG = "arena/analog";
const [NAME_WIDTH, VALUE_WIDTH, AXIS_HEIGHT] = [76, 56, 13];
const LEAST_VOLTS = 1;
const STALE_MS = 3000;

const streams = new Map();

function take(name, { channels, unit, points }) {
  const known = streams.get(name);
  const all = known?.channels.join() === channels.join() ? known.points.concat(points) : points;
  const from = all.at(-1)?.[0] - WINDOW_S;
  streams.set(name, { channels, unit, points: all.filter(([time]) => time >= from) });
}

function paint(pen, width, height) {
  const name = $("trace-choice").value;
  const { channels, unit, points } = streams.get(name) ?? {};
  if (!points?.length) {
    const remedy = now.rig?.generation_facts.streams_analog_input ? " For the wing signals, run with Streaming." : "";
    return sayEmpty(pen, width, height, `No device is sending numbers.${remedy}`);
  }
  const [end, right, bottom] = [points.at(-1)[0], width - VALUE_WIDTH, height - AXIS_HEIGHT];
  const x = scale(end - WINDOW_S, end, NAME_WIDTH, right);
  for (let ago = 0; ago <= WINDOW_S; ago += 2) {
    rule(pen, x(end - ago), 0, x(end - ago), bottom);
    write(pen, ago ? `−${ago} s` : "latest", x(end - ago), height - 5, "center");
  }
  const lane = bottom / channels.length;
  channels.forEach((channel, n) => {
    const middle = (n + 0.5) * lane;
    const [, lows, highs] = points.at(-1);
    paintLane(pen, points, n, x, [middle + lane / 2 - 2, middle - lane / 2 + 2], unit === "V" ? LEAST_VOLTS : 1e-9);
    write(pen, (name === ANALOG && now.rig?.wing_labels[channel]) || channel.slice(0, 12), 0, middle, "left", SERIES[n]);
    const value = (lows[n] + highs[n]) / 2;
    write(pen, `${unit === "V" ? value.toFixed(2) : rounded(value)} ${unit}`, width, middle, "right", "text");
  });
}

/** Split the points at holes, so that no line is drawn where nothing came. */
function stretches(points) {
  const steps = points.map(([time], n) => time - (points[n - 1]?.[0] ?? -Infinity));
  const usual = steps.toSorted((a, b) => a - b)[Math.floor((steps.length - 1) / 2)];
  const starts = [...steps.keys()].filter((n) => n === 0 || steps[n] > Math.max(10 * usual, 0.3));
  return starts.map((start, n) => points.slice(start, starts[n + 1]));
}

/** Paint one channel, from each point's low to its high. Each lane has its own scale, at least `least` tall. */
function paintLane(pen, points, n, x, [bottom, top], least) {
  const low = Math.min(...points.map(([, lows]) => lows[n] ?? Infinity));
  const high = Math.max(...points.map(([, , highs]) => highs[n] ?? -Infinity));
  const spare = Math.max(least - (high - low), 0) / 2;
  const y = scale(low - spare, high + spare, bottom, top);
  pen.beginPath();
  for (const stretch of stretches(points.filter(([, lows]) => lows[n] !== null))) {
    pen.moveTo(x(stretch[0][0]), y(stretch[0][2][n]));
    for (const [time, lows] of stretch) pen.lineTo(x(time), y(lows[n]));
    for (const [time, , highs] of stretch.toReversed()) pen.lineTo(x(time), y(highs[n]));
  }
  Object.assign(pen, { strokeStyle: colour(SERIES[n]), lineJoin: "bevel", globalAlpha: 0.45 });
  pen.fillStyle = pen.strokeStyle;
  pen.fill();
  pen.globalAlpha = 0.9;
  pen.stroke();
  pen.globalAlpha = 1;
}

const repaint = chart($("traces"), paint);
let chosen = ANALOG;
let fading;

on(["traces"], ({ traces }) => {
  for (const batch of traces) for (const [name, trace] of Object.entries(batch)) take(name, trace);
  offer($("trace-choice"), [...streams.keys()].sort());
  if (streams.has(chosen) && $("trace-choice").value !== chosen) $("trace-choice").value = chosen;
  $("trace-choice").hidden = false;
  if (traces.some((batch) => $("trace-choice").value in batch)) {
    $("traces").className = "";
    clearTimeout(fading);
    fading = setTimeout(() => ($("traces").className = "stale"), STALE_MS);
  }
  repaint();
});
on(["rig"], repaint);

$("trace-choice").onchange = ({ target }) => {
  chosen = target.value;
  $("traces").className = "stale"; // until its next points
  repaint();
};
