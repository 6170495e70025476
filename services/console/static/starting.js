// The buttons that begin a run, enabled from the scheduler's table, and what stands in their way.

import { metadata, noteStart } from "./animal.js";
import { $, confirmed, facts, h, setText, telling } from "./dom.js";
import { now, on, send } from "./link.js";
import { fileName, planSize } from "./words.js";

const planNow = () => (now.choice ? now.choice.plan : now.plan);

async function begin(action, title, what, body = {}) {
  const fields = metadata();
  const about = [
    ...what,
    ["Fly", fields.fly_name ?? `${now.rig.next_fly} (new)`],
    ["Genotype", fields.fly_genotype],
    ["Experimenter", fields.experimenter],
    ["Saved under", now.rig.data],
    ["Hardware", now.status.simulated && "simulated"],
  ];
  if (!(await confirmed(title, "Start", h("dl", { className: "facts" }, facts(about))))) return;
  const run = await send(action, { metadata: fields, ...body });
  noteStart(run.metadata, { whole: action === "start" });
}

$("start").onclick = telling(() => {
  const plan = planNow();
  const what = [["Protocol", (plan ?? now.status.protocol).name], ["Size", plan && planSize(plan)]];
  return begin("start", "Start the experiment?", what);
});

$("start-test").onclick = telling(() =>
  begin("start_test", "Run the test protocol?", [["Protocol", fileName(now.rig.test_protocol)]]),
);

$("single-trial").onclick = telling(() => {
  const condition = $("condition").value;
  return begin("single_trial", "Run a single trial?", [["Condition", condition]], { condition });
});

$("start-passive").onclick = telling(() => {
  const streaming = Boolean($("options").elements.namedItem("streaming")?.checked);
  return begin("start_passive", "Record with no protocol?", [["Streaming", streaming && "yes"]], { streaming });
});

$("reset").onclick = telling(() => send("reset"));

/** The one thing that the operator most needs to know, and its tone. */
function hint({ status, choice, busy, asking, rigTrouble, services }) {
  if (rigTrouble && now.connected) return [rigTrouble, "error"];
  if (!status) return [];
  const { state, reason, run } = status;
  if (state === "error") return [`The run failed: ${reason}`, "error"];
  if (state === "paused") return [`Paused, because ${reason}.`, "warning"];
  const ailing = run && services?.find(({ alive, problem }) => !alive || problem);
  if (ailing) return [`${ailing.name}: ${ailing.problem || "it is not answering"}`, "error"];
  if (run?.awaits_operator) return ["This trial lasts until you press Continue.", ""];
  if (run || busy || asking || status.loading) return [];
  if (state === "not_initialised" || state === "unknown") return [reason, "warning"];
  if (choice && !choice.ok) return ["Mend the errors above, then press Load again.", "error"];
  return choice && state === "no_protocol" ? ["Press Load again to use this protocol.", ""] : [];
}

on(["status", "busy", "asking", "choice", "plan", "rig", "rigTrouble", "services", "connected"], () => {
  const { status, choice, rig } = now;
  const free = now.connected && rig && !now.busy && !now.asking;
  const may = (action) => Boolean(free && status?.allowed.includes(action));
  const sound = !choice || choice.ok;
  $("starting").hidden = Boolean(status?.run);
  $("start").disabled = !(may("start") && sound);
  $("single-trial").disabled = !(may("single_trial") && sound && planNow()?.count);
  $("start-passive").disabled = !may("start_passive");
  $("start-test").disabled = !(may("start_passive") && rig.test_protocol);
  $("start-test").title = rig?.test_protocol ?? "The rig file names no test_protocol";
  $("start").hidden = status?.state === "error";
  $("reset").hidden = !$("start").hidden;
  const [text = "", tone = ""] = hint(now);
  setText($("hint"), text);
  Object.assign($("hint"), { hidden: !text, className: `hint ${tone}` });
});
