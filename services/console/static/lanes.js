// One channel over time, in a lane with its own scale. The traces and the preview both draw these.

import { colour, rule, scale, write } from "./plot.js";
import { rounded } from "./words.js";

/** Split points of [time, low, high] at holes, so that no line is drawn where nothing came. */
function stretches(points, leastHole_s) {
  const known = points.filter(([, low]) => low !== null);
  const steps = known.map(([time], n) => time - (known[n - 1]?.[0] ?? -Infinity));
  const usual = steps.toSorted((a, b) => a - b)[Math.floor((steps.length - 1) / 2)];
  const starts = [...steps.keys()].filter((n) => n === 0 || steps[n] > Math.max(10 * usual, leastHole_s));
  return starts.map((start, n) => known.slice(start, starts[n + 1]));
}

/** Paint from each point's low to its high, with the scale's two ends written left of `left`. */
export function paintLane(pen, points, { x, left, top, bottom, tone, least = 1e-9, leastHole_s = 0 }) {
  const low = Math.min(...points.map(([, each]) => each ?? Infinity));
  const high = Math.max(...points.map(([, , each]) => each ?? -Infinity));
  if (low > high) return;
  const spare = Math.max(least - (high - low), 0) / 2;
  const y = scale(low - spare, high + spare, bottom, top);
  rule(pen, left, top, left, bottom, "soft");
  const [from, to] = [low - spare, high + spare].map((end) => rounded(Number(end.toPrecision(3))));
  if (bottom - top >= 22) {
    write(pen, to, left - 4, top + 4, "right");
    write(pen, from, left - 4, bottom - 3, "right");
  } else {
    write(pen, `${from} to ${to}`, left - 4, (top + bottom) / 2, "right");
  }
  pen.beginPath();
  for (const stretch of stretches(points, leastHole_s)) {
    pen.moveTo(x(stretch[0][0]), y(stretch[0][2]));
    for (const [time, each] of stretch) pen.lineTo(x(time), y(each));
    for (const [time, , each] of stretch.toReversed()) pen.lineTo(x(time), y(each));
  }
  Object.assign(pen, { strokeStyle: colour(tone), lineJoin: "bevel", globalAlpha: 0.45 });
  pen.fillStyle = pen.strokeStyle;
  pen.fill();
  pen.globalAlpha = 0.9;
  pen.stroke();
  pen.globalAlpha = 1;
}
