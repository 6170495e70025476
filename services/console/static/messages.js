// The rig's warnings, the newest first. Those from before the latest run are dimmed.

import { $, h, logLine, refill } from "./dom.js";
import { on } from "./link.js";
import { timeOfDay } from "./words.js";

on(["notices", "review"], ({ notices = [], review }) => {
  const tone = ({ id, level }) => (id / 1e6 < Date.parse(review?.started) ? "earlier" : level.toLowerCase());
  const lines = notices.toReversed().map((notice) => [timeOfDay(notice.id / 1e6), notice.text, tone(notice)]);
  if (review?.trouble) lines.unshift(["Histograms", `The built-in ones are shown. ${review.trouble}`, "error"]);
  refill($("messages"), lines, () =>
    lines.length ? lines.map((line) => logLine(...line)) : h("li", { className: "empty" }, "No warnings."),
  );
});
