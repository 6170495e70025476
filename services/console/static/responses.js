// The last trial's response on one channel, each condition's running mean, and the protocol's own figure.

import { $, legend, offer, refill, setText, telling } from "./dom.js";
import { now, on, send } from "./link.js";
import { chart, colour, rule, sayEmpty, scale, SERIES, shortened, ticks, write } from "./plot.js";
import { subject, SUBJECT_TOPICS } from "./subject.js";

const [LEFT, AXIS_HEIGHT, TOP] = [58, 15, 14];

let shown = null;

const named = ([stream, channel]) => `${stream}: ${channel}`;
const tone = (n) => SERIES[n % SERIES.length];

/** Paint some series of [time, low, high] on shared axes. */
function paintSeries(pen, width, height, series, note) {
  const points = series.flatMap((each) => each.points);
  if (!points.length) return sayEmpty(pen, width, height, "Filled in as trials finish.");
  const [lowest, highest] = [Math.min(...points.map(([, low]) => low)), Math.max(...points.map(([, , high]) => high))];
  const spare = (highest - lowest) * 0.05 || 1;
  const [end_s, bottom] = [Math.max(...points.map(([time]) => time)), height - AXIS_HEIGHT];
  const [x, y] = [scale(0, end_s, LEFT, width - 12), scale(lowest - spare, highest + spare, bottom, TOP)];
  for (const time of ticks(0, end_s, 5)) {
    rule(pen, x(time), TOP, x(time), bottom);
    write(pen, `${time} s`, x(time), height - 6, "center");
  }
  for (const level of ticks(lowest - spare, highest + spare, Math.max((bottom - TOP) / 25, 3))) {
    rule(pen, LEFT, y(level), width - 12, y(level));
    write(pen, `${level} ${shown.unit}`, LEFT - 5, y(level), "right");
  }
  for (const each of series) {
    pen.beginPath();
    for (const [time, low, high] of each.points) for (const level of [low, high]) pen.lineTo(x(time), y(level));
    Object.assign(pen, { strokeStyle: colour(each.tone), lineWidth: 1.3, lineJoin: "bevel" });
    pen.stroke();
  }
  write(pen, shortened(pen, note, width - LEFT), LEFT, 5);
}

function paintLast(pen, width, height) {
  const last = shown?.last;
  const series = last ? [{ points: last.points, tone: last.outcome === "bad" ? "bad" : "text" }] : [];
  paintSeries(pen, width, height, series, last && `trial ${last.trial}, ${last.condition}${last.outcome === "bad" ? " (bad)" : ""}`);
}

function paintMeans(pen, width, height) {
  const series = (shown?.means ?? []).map(({ points }, n) => ({ points, tone: tone(n) }));
  paintSeries(pen, width, height, series, `of good trials${shown?.left_out ? `; ${shown.left_out} earlier conditions are not drawn` : ""}`);
}

const repaints = [chart($("last-response"), paintLast), chart($("mean-responses"), paintMeans)];

on([...SUBJECT_TOPICS, "responses"], () => {
  const { run, ended } = subject();
  const own = now.responses?.run === (run ?? ended)?.id ? now.responses : null;
  if (own === shown) return;
  shown = own;
  const { choices = [], figure, means = [] } = shown ?? {};
  $("responses").hidden = !choices.length && !figure;
  $("last-card").hidden = $("means-card").hidden = !choices.length;
  $("figure-card").hidden = !figure;
  $("own-figure").hidden = !figure?.url;
  if (figure?.url) $("own-figure").src = figure.url;
  setText($("figure-trouble"), figure?.trouble ?? "");
  offer($("response-choice"), choices.map(named));
  if (choices.length && document.activeElement !== $("response-choice")) $("response-choice").value = named([shown.stream, shown.channel]);
  refill($("means-legend"), means.map(({ name, trials }, n) => [`${name} (${trials})`, tone(n)]), legend);
  for (const repaint of repaints) repaint();
});

$("response-choice").onchange = telling(({ target }) => {
  const [stream, channel] = shown.choices[target.selectedIndex];
  return send("responses", { stream, channel });
});
