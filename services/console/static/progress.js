// The progress card: the figures, the bar of all trials, and the bar of repeats.

import { $, fill, h, legend, refill, setText } from "./dom.js";
import { now, on, post, withToken } from "./link.js";
import { chart, colour, rule, sayEmpty, shortened, write } from "./plot.js";
import { isCondition, subject, SUBJECT_TOPICS } from "./subject.js";
import { clock, label, rounded } from "./words.js";

const TONES = { planned: "planned", good: "done", running: "warning", bad: "bad", interrupted: "violet" };
const BAR_TOP = 20;

let segments = [];
let edges = [];

/** Every attempt so far. The status is ahead of the recording, so it has the last word. */
function attempts({ run, review }) {
  const playing = run?.trial?.number ?? 0;
  const played = (review?.trials ?? [])
    .filter(({ number }) => number !== playing)
    .map((trial) => (trial.outcome === "running" && run ? { ...trial, outcome: "good" } : trial));
  return playing ? [...played, { ...run.trial, outcome: "running" }] : played;
}

/** Split the attempts into first tries, and the repeats of bad trials. */
function withoutRepeats(all) {
  const [first, repeats, bad] = [[], [], new Set()];
  for (const trial of all) {
    const isRepeat = trial.step === null ? trial.attempt > 1 && bad.size > 0 : bad.has(trial.step);
    (isRepeat ? repeats : first).push(trial);
    if (trial.outcome === "bad") bad.add(trial.step);
  }
  return { first, repeats };
}

function plannedSegments({ plan, run }, first) {
  const tried = new Map(first.map((trial) => [trial.step, trial]));
  const reached = Math.max(-1, ...first.map(({ step }) => step ?? -1));
  return plan.trials.map((slot, step) => {
    const outcome = run?.bad_steps.includes(step) ? "bad" : tried.get(step)?.outcome;
    const { reason, late_ms, length_error_ms } = tried.get(step) ?? {};
    return { ...slot, mark: slot.block, reason, late_ms, length_error_ms, outcome: outcome ?? (step < reached ? "good" : "planned") };
  });
}

/** The segments of a bar with no fixed plan, which grows, and ends in the time that remains. */
function playedSegments({ run }, first) {
  let mark = "";
  const played = first.map((trial) => {
    if (trial.phase !== "intertrial") mark = trial.phase === "block" ? `repetition ${trial.repetition}` : "";
    return { ...trial, mark };
  });
  const left = run && { phase: "", condition: "", outcome: "planned", mark: "", duration_s: run.remaining_s ?? 0 };
  return left?.duration_s ? [...played, left] : played;
}

function followsPlan({ plan, run, ended, review }) {
  if (!run && !ended) return Boolean(plan?.trials.length && !plan.programmed);
  const isSingle = review ? review.planned === 1 : run?.total === 1;
  return Boolean(plan?.fixed && plan.trials.length && !(isSingle && plan.count > 1));
}

function paint(pen, width, height) {
  edges = [];
  if (!segments.length) {
    pen.fillStyle = colour("well");
    pen.fillRect(0, 8, width, height - 8);
    const { plan, run, ended } = subject();
    const text = plan ? "Its trials appear here as they are played." : "Choose a protocol to see its timeline.";
    return sayEmpty(pen, width, height + 8, run ? "No trial has begun yet." : ended ? "No trial was played." : text);
  }
  const total = segments.reduce((sum, { duration_s }) => sum + duration_s, 0);
  const least = total / segments.length / 5 || 1; // so that a trial of no length can be seen
  const lengths = segments.map(({ duration_s }) => Math.max(duration_s, least));
  const perSecond = width / lengths.reduce((sum, length) => sum + length);
  edges = [0];
  for (const length of lengths) edges.push(edges.at(-1) + length * perSecond);
  paintMarks(pen, height);
  const stands = ({ outcome }) => outcome !== "good" && outcome !== "planned";
  for (const last of [false, true]) {
    segments.forEach((segment, n) => stands(segment) === last && paintSegment(pen, segment, edges[n], edges[n + 1], height));
  }
}

function paintSegment(pen, segment, left, right, height) {
  const inset = isCondition(segment) ? 0 : 8;
  const span = right - left > 5 ? right - left - 2 : Math.max(right - left, 1.5);
  pen.fillStyle = colour(TONES[segment.outcome]);
  pen.globalAlpha = inset && segment.outcome !== "running" ? 0.6 : 1;
  pen.beginPath();
  pen.roundRect(left + 2, BAR_TOP + inset, span, height - BAR_TOP - 2 * inset, span > 8 ? 3 : 0);
  pen.fill();
  pen.globalAlpha = 1;
  if (!inset && span > 16) {
    const ink = ["planned", "good"].includes(segment.outcome) ? "text" : "page";
    write(pen, shortened(pen, segment.condition, span - 3), left + 2 + span / 2, (BAR_TOP + height) / 2 + 1, "center", ink);
  }
}

function paintMarks(pen, height) {
  const starts = [...segments.keys()].filter((n) => segments[n].mark !== segments[n - 1]?.mark);
  starts.forEach((first, n) => {
    const [left, right] = [edges[first], edges[starts[n + 1] ?? segments.length]];
    const name = segments[first].mark;
    if (!name || right - left < 5) return;
    rule(pen, left, 5, left, height, "edge");
    const spellings = [name, name.replace(/.*repetition/, "repetition"), name.replace(/.*repetition /, "")];
    const fitting = spellings.find((text) => pen.measureText(text).width < right - left - 8);
    if (fitting) write(pen, label(fitting), left + 5, 11);
  });
}

/** The figures of timing that were measured, in words. */
function timing(late_ms, length_error_ms) {
  const both = [["lateness", late_ms], ["length error", length_error_ms]];
  return both.filter(([, ms]) => typeof ms === "number").map(([name, ms]) => `${name} ${ms.toFixed(1)} ms`);
}

function figures({ run, ended, plan, review }, all) {
  const bad = Math.max(all.filter(({ outcome }) => outcome === "bad").length, run?.bad_steps.length ?? 0);
  const tally = ["Bad", String(bad), bad ? "bad" : ""];
  if (run) {
    const number = Math.min(run.finished + (run.trial ? 1 : 0), run.total ?? Infinity);
    return [
      ["Trial", run.total ? `${number} of ${run.total}` : String(number)],
      tally,
      ["Elapsed", clock(run.elapsed_s)],
      ["Remaining", run.remaining_s === null ? "–" : clock(run.remaining_s)],
    ];
  }
  if (ended) return review ? [["Trials", String(review.count)], tally] : [];
  if (!plan) return [];
  const size = plan.fixed ? [["Trials", String(plan.count)], ["Length", clock(plan.duration_s)]] : [];
  return [...size, ["Seed", plan.seed]];
}

function drawRepeats(repeats, due) {
  const cells = [...repeats, ...Array(due).fill({ outcome: "planned", condition: "due" })];
  const done = repeats.filter(({ outcome }) => outcome !== "running").length;
  refill($("repeats"), cells.map(({ outcome, condition }) => [outcome, condition]), (shown) => [
    shown.map(([outcome, title]) => h("i", { title, dataset: { outcome }, style: { "--tone": colour(TONES[outcome]) } })),
    h("span", {}, shown.length ? `${done} of ${shown.length}` : "none"),
  ]);
}

const repaint = chart($("timeline"), paint);

on(SUBJECT_TOPICS, () => {
  const about = subject();
  const { run, ended, plan, review } = about;
  const all = attempts(about);
  const { first, repeats } = withoutRepeats(all);
  segments = followsPlan(about) ? plannedSegments(about, first) : playedSegments(about, first);
  repaint();
  drawRepeats(repeats, run?.repeats ?? 0);
  const name = review?.name ?? (run?.passive ? "passive recording" : (plan ?? (run && now.status.protocol))?.name);
  setText($("title"), name ?? (ended ? "The last run" : "No protocol"));
  refill($("figures"), figures(about, all), (shown) =>
    shown.map(([name, value, className = ""]) => h("div", { className }, h("dt", {}, name), h("dd", {}, value))),
  );
  const { late_ms, length_error_ms } = review?.worst_timing ?? {};
  const worst = timing(late_ms?.value, length_error_ms?.value).join(", ");
  setText($("worst-timing"), worst && `Worst ${worst}`);
  $("outcome").hidden = $("afterwards").hidden = !ended;
  if (ended) {
    setText($("outcome"), label(ended.status));
    Object.assign($("outcome"), { className: `chip ${ended.status}`, title: ended.reason });
    $("last-report").href = withToken(`/api/runs/${ended.id}/report`);
  }
});

const segmentAt = ({ offsetX }) => segments[edges.findLastIndex((edge) => edge <= offsetX)];

$("timeline").onmousemove = (event) => {
  const { condition, duration_s, reason, late_ms, length_error_ms } = segmentAt(event) ?? {};
  const measured = timing(late_ms, length_error_ms).map((text) => `, ${text}`).join("");
  $("timeline").title = condition ? `${condition}, ${rounded(duration_s)} s${measured}${reason ? `: ${reason}` : ""}` : "";
};
$("timeline").onclick = (event) => post({ pointedAt: segmentAt(event)?.condition });
$("last-data").onclick = () => post({ pastRun: now.status.last_run.id });

fill($("legend"), legend([["to come", "planned"], ["now", "warning"], ["good", "done"], ["bad", "bad"], ["interrupted", "violet"]]));
