// What the operator can do while a run is under way: steer it, set its controls, and comment.

import { $, confirmed, facts, h, logLine, refill, telling, toast } from "./dom.js";
import { field, read, writeAll } from "./fields.js";
import { now, on, send } from "./link.js";
import { fileName, label, timeOfDay, valueText } from "./words.js";

const BUTTONS = { pause: "pause", "pause-after": "pause_after", resume: "resume", "end-after": "end_after" };

let asked = {}; // values of controls that no trial has used yet

for (const id of ["pause", "pause-after", "resume"]) $(id).onclick = telling(() => send(BUTTONS[id]));
$("proceed").onclick = telling(() => send("proceed"));

$("end-after").onclick = telling(async () => {
  const warning = h("p", {}, "The trials that remain will not be run. All that is recorded is kept.");
  if (now.status.run.passive || (await confirmed("End the run early?", "End the run", warning))) {
    await send("end_after");
  }
});

$("comment").onsubmit = telling(async ({ target }) => {
  await send("comment", { text: target.elements.text.value });
  target.reset();
});

$("controls").onsubmit = (event) => event.preventDefault();
$("controls").onchange = telling(async ({ target }) => {
  const [name, value] = [target.name, read(target)];
  await send("control", { name, value });
  asked[name] = value;
  toast(`${label(name)} will be ${valueText(value)} from the next trial on.`, "good");
});

function drawButtons({ status, connected }) {
  const { run, allowed } = status;
  const waiting = { pause_after: run.will_pause || run.will_end, end_after: run.will_end };
  for (const [id, action] of Object.entries(BUTTONS)) {
    $(id).disabled = !connected || !allowed.includes(action) || Boolean(waiting[action]);
  }
  $("proceed").hidden = !run.awaits_operator;
}

function drawControls({ status: { run }, plan }) {
  const controls = run.passive ? [] : (plan?.controls ?? []);
  $("controls-section").hidden = !controls.length;
  refill($("controls"), controls, () => controls.map((control) => field(control, control.value)));
  const inForce = run.trial?.parameters ?? {};
  for (const name in asked) if (inForce[name] === asked[name]) delete asked[name];
  if (controls.every(({ name }) => name in inForce)) writeAll($("controls"), { ...inForce, ...asked });
}

function drawFacts({ status: { run }, review, rig }) {
  const known = review?.run === run.id ? review : { metadata: {}, comments: [] };
  const { fly_name, fly_genotype, experimenter } = known.metadata;
  const folder = run.folder.startsWith(rig?.data) ? fileName(rig.data) + run.folder.slice(rig.data.length) : run.folder;
  const breakable = folder.replace(/[\\/_]/g, "$&\u200b");
  const about = [["Fly", fly_name], ["Genotype", fly_genotype], ["Experimenter", experimenter], ["Folder", breakable]];
  refill($("run-facts"), about, facts);
  refill($("comments"), known.comments, (comments) =>
    comments.toReversed().map(({ time, text }) => logLine(timeOfDay(time), text)),
  );
}

on(["status", "plan", "review", "connected"], () => {
  const running = Boolean(now.status?.run);
  $("during").hidden = $("steering").hidden = !running;
  if (running) for (const draw of [drawButtons, drawControls, drawFacts]) draw(now);
  else asked = {};
});
