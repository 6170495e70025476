// The wing histograms, and each trial's wing-beat frequency against its limit.

import { $, legend, refill, setText } from "./dom.js";
import { now, on } from "./link.js";
import { chart, colour, rule, sayEmpty, scale, SERIES, ticks, write } from "./plot.js";
import { subject, SUBJECT_TOPICS } from "./subject.js";

const GROUPS = ["conditions", "intertrials"];
const AXIS_HEIGHT = 16;

let shown = {};

const histograms = (group) => Object.entries(shown.review?.histograms[group] ?? {});
const beats = () => (shown.review?.trials ?? []).filter(({ wing_beat_hz }) => wing_beat_hz !== null);
const nothing = () => (shown.plan?.streaming ? "Filled in as trials finish." : "Filled in by a run with Streaming.");
const tone = (n) => SERIES[(n + 1) % SERIES.length]; // as in the traces

const paintHistograms = (group) => (pen, width, height) => {
  const all = histograms(group).map(([, histogram]) => histogram);
  if (!all.length) return sayEmpty(pen, width, height, nothing());
  const [low, high] = [Math.min(...all.map(({ edges }) => edges[0])), Math.max(...all.map(({ edges }) => edges.at(-1)))];
  const bottom = height - AXIS_HEIGHT;
  const x = scale(low, high, 8, width - 14);
  const y = scale(0, Math.max(...all.flatMap(({ counts }) => counts)), bottom, 2);
  const unit = now.histograms && !shown.review.trouble ? "" : " V";
  for (const value of ticks(low, high, 6)) {
    rule(pen, x(value), 0, x(value), bottom);
    write(pen, `${value}${unit}`, x(value), height - 6, "center");
  }
  all.forEach(({ counts, edges }, n) => {
    pen.beginPath();
    pen.moveTo(x(edges[0]), bottom);
    counts.forEach((count, bin) => [bin, bin + 1].forEach((edge) => pen.lineTo(x(edges[edge]), y(count))));
    pen.lineTo(x(edges.at(-1)), bottom);
    Object.assign(pen, { fillStyle: colour(tone(n)), strokeStyle: colour(tone(n)), globalAlpha: 0.3 });
    pen.fill();
    pen.globalAlpha = 1;
    pen.stroke();
  });
  rule(pen, x(low), bottom, x(high), bottom, "edge");
};

function paintBeats(pen, width, height) {
  const trials = beats();
  if (!trials.length) return sayEmpty(pen, width, height, nothing());
  const limit = shown.plan?.min_frequency_hz;
  const rates = trials.map(({ wing_beat_hz }) => wing_beat_hz);
  const [low, high] = [Math.floor(Math.min(100, limit ?? 100, ...rates) / 50) * 50, Math.max(250, limit ?? 0, ...rates)];
  const [left, y] = [42, scale(low, high, height - 7, 7)];
  const x = scale(-0.5, Math.max(trials.length, 10) - 0.5, left, width);
  for (const value of ticks(low, high, 4)) {
    rule(pen, left, y(value), width, y(value));
    write(pen, `${value} Hz`, left - 6, y(value), "right");
  }
  if (limit !== undefined) {
    pen.setLineDash([4, 3]);
    rule(pen, left, y(limit), width, y(limit), "bad");
    write(pen, `limit ${limit} Hz`, width, y(limit) + 9, "right", "bad");
  }
  trials.forEach(({ wing_beat_hz, outcome }, n) => {
    pen.fillStyle = colour(outcome === "bad" ? "bad" : "good");
    pen.beginPath();
    pen.arc(x(n), y(wing_beat_hz), trials.length > 50 ? 2 : 3.5, 0, 2 * Math.PI);
    pen.fill();
  });
}

const repaints = [
  ...GROUPS.map((group) => chart($(`histogram-${group}`), paintHistograms(group))),
  chart($("wing-beat"), paintBeats),
];

on(SUBJECT_TOPICS, () => {
  const { review, plan } = subject();
  if (review === shown.review && plan === shown.plan) return;
  shown = { review, plan };
  for (const repaint of repaints) repaint();
  for (const group of GROUPS) {
    refill($(`${group}-legend`), histograms(group).map(([name], n) => [name, tone(n)]), legend);
  }
  const last = beats().at(-1);
  setText($("last-beat"), last ? `last ${Math.round(last.wing_beat_hz)} Hz` : "");
});

on(["rig", "histograms"], ({ rig, histograms: theirs }) => {
  $("wings").hidden = Boolean(rig) && !rig.generation_facts.streams_analog_input && !theirs;
});
