// What the charts share: a sharp canvas that follows its size, the colours, and axes.

import { rounded } from "./words.js";

const style = getComputedStyle(document.documentElement);
const colours = {};

export const colour = (name) => (colours[name] ??= style.getPropertyValue(`--${name}`));

export const SERIES = ["blue", "warning", "violet", "good", "teal", "bad", "text", "soft"];

/** Returns a function that has `paint(pen, width, height)` called before the next frame. */
export function chart(canvas, paint) {
  let due = false;
  let pixels;
  const draw = () => {
    due = false;
    const { clientWidth: width, clientHeight: height } = canvas;
    if (!width || !height) return;
    const size = {
      width: pixels?.inlineSize || Math.round(width * devicePixelRatio),
      height: pixels?.blockSize || Math.round(height * devicePixelRatio),
    };
    if (canvas.width !== size.width || canvas.height !== size.height) Object.assign(canvas, size);
    const pen = canvas.getContext("2d");
    pen.reset();
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { font: `11px ${style.fontFamily}`, textBaseline: "middle" });
    paint(pen, width, height);
  };
  const ask = () => {
    if (!due) requestAnimationFrame(draw);
    due = true;
  };
  new ResizeObserver(([{ devicePixelContentBoxSize: exact }]) => {
    // Rounding would blur a canvas that starts between two pixels. Emulated screens misreport it.
    pixels = Math.abs(exact?.[0].inlineSize - canvas.clientWidth * devicePixelRatio) < 4 ? exact[0] : null;
    ask();
  }).observe(canvas);
  return ask;
}

export const scale = (low, high, from, to) => (value) => from + ((value - low) / (high - low || 1)) * (to - from);

export function write(pen, text, x, y, textAlign = "left", tone = "soft") {
  Object.assign(pen, { textAlign, fillStyle: colour(tone) });
  pen.fillText(text, x, y);
}

/** As much of a text as fits, or nothing if too little does. */
export function shortened(pen, text, width) {
  const whole = pen.measureText(text).width;
  const kept = Math.floor((text.length * width) / whole) - 2;
  return whole <= width ? text : kept > 3 ? `${text.slice(0, kept)}…` : "";
}

export function rule(pen, x0, y0, x1, y1, tone = "line") {
  const sharp = (value) => Math.floor(value) + 0.5;
  Object.assign(pen, { strokeStyle: colour(tone), lineWidth: 1 });
  pen.beginPath();
  pen.moveTo(sharp(x0), sharp(y0));
  pen.lineTo(sharp(x1), sharp(y1));
  pen.stroke();
}

export function sayEmpty(pen, width, height, text) {
  pen.font = `13px ${style.fontFamily}`;
  write(pen, text, width / 2, height / 2, "center");
}

/** About `count` round values from `low` to `high`. */
export function ticks(low, high, count) {
  const rough = (high - low) / count || 1;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => Number(rounded((first + n) * step)));
}
