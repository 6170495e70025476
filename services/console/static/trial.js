// The present trial, or between runs any condition: what each device does in it, and its parameters.

import { $, h, offer, refill, setText } from "./dom.js";
import { now, on } from "./link.js";
import { isCondition, subject, SUBJECT_TOPICS } from "./subject.js";
import { label, rounded, valueText } from "./words.js";

const listed = (params) => Object.entries(params).map(([name, value]) => `${name} ${valueText(value)}`).join(", ");

function lanes({ cues, duration_s }, patterns) {
  const share = (seconds) => `${(100 * seconds) / (duration_s || 1)}%`;
  const mark = ({ command, params, offset_s, duration_s: length_s }) => {
    const text = { show: patterns[params.pattern], log: params.message, waveform: params.shape }[command] ?? command;
    const title = `${command} at ${rounded(offset_s)} s\n${listed(params)}`;
    const style = { left: `min(${share(offset_s)}, 100% - 3px)`, width: length_s ? share(length_s) : "auto" };
    if (!length_s) Object.assign(style, { background: "var(--well)", "padding-right": "4px" });
    return h("i", { title, style }, text);
  };
  const laneOf = ({ device, command, params }) => (command === "waveform" && params.output) || device;
  return [...new Set(cues.map(laneOf))].map((name) => {
    const marks = cues.filter((cue) => laneOf(cue) === name).map(mark);
    return h("div", { className: "lane" }, h("span", { title: name }, name === "scheduler" ? "log" : name), h("div", {}, marks));
  });
}

/** The first display's parameters, as the plan has them, and then the trial's own. */
function values(condition, trial) {
  const { pattern, duration_s, ...display } = condition?.cues.find(({ command }) => command === "show")?.params ?? {};
  const length_s = (trial ?? condition).duration_s;
  const duration = condition?.awaits_operator ? "until Continue" : `${rounded(length_s)} s`;
  const all = Object.entries({ duration, ...display, ...trial?.parameters });
  const shown = all.filter(([name, value]) => value !== null && !name.startsWith("protocol_"));
  const pair = ([name, value]) => h("div", { title: valueText(value) }, h("dt", {}, label(name)), h("dd", {}, valueText(value)));
  return h("dl", { className: "values" }, shown.map(pair));
}

function place({ phase, condition, repetition, attempt }) {
  const where = isCondition({ phase }) ? repetition > 0 && `repetition ${repetition}` : phase !== condition && phase;
  return [where, attempt > 1 && `attempt ${attempt}`].filter(Boolean).join(", ");
}

function draw() {
  const { run, plan: played } = subject();
  const plan = run ? played : (now.choice?.plan ?? now.plan);
  const conditions = plan?.conditions ?? {};
  const rank = (name) => ["single", "block"].indexOf(conditions[name].phase);
  const names = Object.keys(conditions).sort((a, b) => rank(b) - rank(a) || a.localeCompare(b, "en", { numeric: true }));
  offer($("condition"), names);
  $("condition").hidden = Boolean(run) || !names.length;
  $("open-preview").hidden = $("condition").hidden || plan.key !== now.status?.protocol?.key;
  $("trial-about").hidden = !run;
  const trial = run?.trial;
  setText($("trial-heading"), trial ? `${trial.number ? "Now" : "Next"}: ${trial.condition}` : run ? "No trial" : "Condition");
  setText($("trial-about"), trial ? place(trial) : "");
  // A program builds each trial afresh, so what the plan holds would be wrong for it.
  const condition = run && plan?.programmed ? null : conditions[run ? trial?.condition : $("condition").value];
  refill($("trial"), [condition, trial, plan?.patterns], () =>
    condition || trial
      ? [condition && lanes(condition, plan.patterns), values(condition, trial)]
      : h("p", { className: "empty" }, "A trial's commands and parameters appear here."),
  );
}

on(SUBJECT_TOPICS, draw);
$("condition").onchange = draw;

on(["pointedAt"], ({ pointedAt }) => {
  if ([...$("condition").options].some(({ value }) => value === pointedAt)) $("condition").value = pointedAt;
  draw();
});
