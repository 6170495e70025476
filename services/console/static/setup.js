// The protocol, its parameters and the run options. Any change to them loads it again.

import { chooseProtocol } from "./chooser.js";
import { $, fill, h, refill, setText, telling, toast } from "./dom.js";
import { field, read, readAll, writeAll } from "./fields.js";
import { now, on, post, readRig, send } from "./link.js";
import { fileName, planSize } from "./words.js";

const DEFAULTS = { block_logging: true, retries: 1 };
const MOST_PROBLEMS = 50;

const OPTIONS = [
  { name: "streaming", type: "bool", only: "analog_input", help: "Stream the wing signals, judge each trial, and repeat bad ones" },
  { name: "block_logging", type: "bool", help: "Begin a new log for each repetition" },
  { name: "retries", type: "int", minimum: 0, label: "Retries of a bad trial" },
  { name: "seed", type: "int", minimum: 0, maximum: Number.MAX_SAFE_INTEGER, placeholder: "automatic", help: "The same seed gives the same order" },
];
const MORE_OPTIONS = [
  { name: "combined", type: "bool", only: "analog_input", label: "Combined command", help: "Send a display's parameters in one message" },
  { name: "stand_ins", type: "bool", only: "simulated", label: "Stand-ins", help: "Replace missing patterns, classes and scripts" },
  { name: "time_unit", choices: ["s", "ms"], blank: "as in the file" },
  { name: "blocking", choices: [true, false], names: ["yes", "no"], blank: "as in the file", label: "Displays block" },
  { name: "judge", type: "str", wide: true, label: "Function that judges trials", placeholder: "judge.py:is_bad" },
  { name: "histograms", type: "str", wide: true, label: "Function that makes histograms", placeholder: "wings.py:turning" },
];

const edited = new Map(); // each protocol's changed parameters
let wanted = null;

const parametersOf = (protocol) => edited.get(protocol) ?? {};

/** Load the protocol. Changes that are made meanwhile are loaded afterwards, as one. */
async function load(protocol = wanted ?? now.asking ?? now.choice?.protocol) {
  if (!protocol) return;
  wanted = protocol;
  if (now.asking) return;
  while (wanted) {
    const { histograms, ...options } = { ...readAll($("options")), ...readAll($("more-options")) };
    post({ asking: wanted });
    wanted = null;
    try {
      const body = { protocol: now.asking, options: { ...options, parameters: parametersOf(now.asking) } };
      post({ choice: await send("load", body) });
    } catch (error) {
      if (!error.problems) toast(error.message);
    }
  }
  post({ asking: null });
  readRig(); // its file may have been edited too
}

$("choose").onclick = async () => {
  const protocol = await chooseProtocol();
  if (protocol) load(protocol);
};
$("reload").onclick = () => load();

$("more").onclick = () => {
  const hidden = $("more-options").toggleAttribute("hidden");
  $("more").ariaExpanded = String(!hidden);
  setText($("more"), hidden ? "More" : "Fewer");
};

$("options").onchange = $("more-options").onchange = telling(async ({ target }) => {
  if (target.name === "histograms") await send("histograms", { function: target.value.trim() });
  else if (target.reportValidity()) load();
});

$("parameters").onchange = ({ target }) => {
  const { protocol } = now.choice;
  edited.set(protocol, { ...parametersOf(protocol), [target.name]: read(target) });
  load();
};

$("reset-parameters").onclick = () => {
  edited.set(now.choice.protocol, {});
  load();
};

$("save-parameters").onclick = telling(async () => {
  post({ choice: await send("defaults") });
  toast("These are now the protocol's defaults.", "good");
});

for (const form of $("setup").querySelectorAll("form")) {
  form.onsubmit = (event) => event.preventDefault();
}

function drawOptions({ rig, status, choice, histograms, asking }) {
  const has = [undefined, rig?.generation_facts.streams_analog_input && "analog_input", status?.simulated && "simulated"];
  for (const [id, specs] of [["options", OPTIONS], ["more-options", MORE_OPTIONS]]) {
    const offered = specs.filter(({ only }) => has.includes(only));
    const values = { ...DEFAULTS, ...choice?.options, histograms };
    refill($(id), offered, () => offered.map((spec) => field(spec, values[spec.name])));
    if (choice && !asking) writeAll($(id), values);
  }
}

function drawParameters({ choice, asking }) {
  const parameters = choice?.parameters ?? [];
  $("parameters-section").hidden = !parameters.length;
  $("save-parameters").disabled = Boolean(asking) || !Object.keys(choice?.options.parameters ?? {}).length;
  const specs = parameters.map(({ value, ...spec }) => spec);
  refill($("parameters"), specs, () => parameters.map((each) => field(each, each.value)));
  if (choice && !asking) {
    edited.set(choice.protocol, choice.options.parameters ?? {});
    writeAll($("parameters"), Object.fromEntries(parameters.map(({ name, value }) => [name, value])));
  }
}

function problem({ level, message, file, line }) {
  const place = file && `${fileName(file)}${line ? `, line ${line}` : ""}`;
  const kind = level === "error" ? "Error" : "Warning";
  return h("li", { className: level }, h("b", { title: file ?? "" }, place ? `${kind} in ${place}` : kind), message);
}

function drawChoice({ choice, asking }) {
  const protocol = asking ?? choice?.protocol;
  const about = choice?.ok ? planSize(choice.plan) : choice ? "It cannot run yet" : "Begin here";
  setText($("chosen"), protocol ? fileName(protocol) : "Choose a protocol");
  setText($("chosen-about"), asking ? "Loading…" : about);
  $("choose").title = protocol ?? "";
  $("choose").classList.toggle("wanted", !protocol);
  $("reload").hidden = !choice;
  const standIns = (choice?.plan?.stand_ins ?? []).map((text) => ({ level: "warning", message: `Stand-in: ${text}` }));
  const problems = [...(choice?.problems ?? []), ...standIns].sort((a, b) => a.level.localeCompare(b.level));
  const more = problems.length - MOST_PROBLEMS;
  fill($("problems"), problems.slice(0, MOST_PROBLEMS).map(problem), more > 0 && h("li", {}, `and ${more} more`));
}

on(["rig", "choice", "asking", "histograms"], drawOptions);
on(["choice", "asking"], drawParameters);
on(["choice", "asking"], drawChoice);
on(["status", "connected"], ({ status, connected }) => {
  $("choose").disabled = $("reload").disabled = !connected || !status || Boolean(status.run);
  $("setup").hidden = Boolean(status?.run);
});
