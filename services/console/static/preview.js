// A condition as it will look: the arena's animation, a space-time picture, and each output.

import { $, ask, fill, h, setText, telling } from "./dom.js";
import { paintLane } from "./lanes.js";
import { get } from "./link.js";
import { chart, rule, scale, SERIES, shortened, ticks, write } from "./plot.js";

const [NAME_WIDTH, LEFT, RIGHT] = [76, 116, 14];
const [PICTURE_HEIGHT, LANE_HEIGHT, AXIS_HEIGHT] = [120, 58, 18];

let shown;
const spaceTime = new Image();

function paintName(pen, name, unit, middle, tone) {
  write(pen, shortened(pen, name, NAME_WIDTH), 0, middle - 7, "left", tone);
  write(pen, unit, 0, middle + 7);
}

function paint(pen, width, height) {
  if (!shown) return;
  const { duration_s, arena, traces } = shown;
  const x = scale(0, duration_s, LEFT, width - RIGHT);
  for (const time of ticks(0, duration_s, 8)) {
    rule(pen, x(time), 0, x(time), height - AXIS_HEIGHT);
    write(pen, `${time} s`, x(time), height - 7, "center");
  }
  if (arena) {
    pen.drawImage(spaceTime, LEFT, 0, width - RIGHT - LEFT, PICTURE_HEIGHT - 6);
    paintName(pen, arena.line, "of the arena", PICTURE_HEIGHT / 2, "good");
    const [first, last] = arena.line.endsWith("column") ? ["below", "above"] : ["left", "right"];
    write(pen, last, LEFT - 4, 6, "right");
    write(pen, first, LEFT - 4, PICTURE_HEIGHT - 12, "right");
  }
  traces.forEach(({ name, unit, points }, n) => {
    const [top, tone] = [(arena ? PICTURE_HEIGHT : 0) + n * LANE_HEIGHT, SERIES[n % SERIES.length]];
    paintLane(pen, points, { x, left: LEFT, top: top + 5, bottom: top + LANE_HEIGHT - 5, tone });
    paintName(pen, name, unit, top + LANE_HEIGHT / 2, tone);
  });
}

const repaint = chart($("preview-traces"), paint);
spaceTime.onload = repaint;

$("open-preview").onclick = telling(async ({ target }) => {
  const condition = $("condition").value;
  target.disabled = true;
  shown = await get("preview", { condition }).finally(() => (target.disabled = false));
  const { arena, traces, notes } = shown;
  const isEmpty = !arena && !traces.length;
  setText($("preview-title"), condition);
  Object.assign($("preview-film"), { hidden: !arena }, arena && { src: arena.film });
  if (arena) spaceTime.src = arena.space_time;
  $("preview-traces").hidden = isEmpty;
  $("preview-traces").style.height = `${(arena ? PICTURE_HEIGHT : 0) + traces.length * LANE_HEIGHT + AXIS_HEIGHT}px`;
  const lines = isEmpty ? ["It shows nothing on an arena, and plays no waveform."] : notes;
  fill($("preview-notes"), lines.map((line) => h("p", { className: "empty" }, line)));
  repaint();
  await ask($("preview"));
});
