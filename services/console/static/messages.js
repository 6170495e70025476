// The rig's warnings, the newest first.

import { $, h, logLine, refill } from "./dom.js";
import { on } from "./link.js";
import { timeOfDay } from "./words.js";

on(["notices", "review"], ({ notices = [], review }) => {
  const lines = notices.toReversed().map(({ id, level, text }) => [timeOfDay(id / 1e6), text, level.toLowerCase()]);
  if (review?.trouble) lines.unshift(["Histograms", `The built-in ones are shown. ${review.trouble}`, "error"]);
  refill($("messages"), lines, () =>
    lines.length ? lines.map((line) => logLine(...line)) : h("li", { className: "empty" }, "No warnings."),
  );
});
