// The header, the choice of view, and the start of everything else.

import { $, ask, setText, telling, toast } from "./dom.js";
import { follow, keepToken, now, on, post, send } from "./link.js";
import "./during.js";
import "./messages.js";
import "./pictures.js";
import "./preview.js";
import "./progress.js";
import "./responses.js";
import "./runs.js";
import "./services.js";
import "./setup.js";
import "./starting.js";
import "./traces.js";
import "./trial.js";
import "./wings.js";

const STATES = {
  not_initialised: "Devices not ready",
  no_protocol: "No protocol loaded",
  ready: "Ready",
  running: "Running",
  inter_trial: "Between trials",
  paused: "Paused",
  stopping: "Stopping",
  awaiting_trigger: "Awaiting a trigger",
  error: "Error",
  unknown: "Scheduler is silent",
};
const LOADING = "#ffff00";
const UNKNOWN = "#808080";

function headline({ status, busy, connected }) {
  if (connected === false) return ["No connection", "Trying again. A run goes on without this page.", UNKNOWN];
  if (!status) return ["Connecting", "", UNKNOWN];
  if (!status.run && (busy || status.loading)) return [busy?.startsWith("start") ? "Starting" : "Loading", "", LOADING];
  return [STATES[status.state] ?? status.state, status.reason || coming(status), status.lamp];
}

function coming({ run, state }) {
  if (!run || state === "stopping") return "";
  if (run.awaits_operator) return "waiting for you";
  if (run.will_end) return "will end after this trial";
  return run.will_pause ? "will pause after this trial" : "";
}

on(["status", "busy", "connected"], () => {
  const [state, reason, lamp] = headline(now);
  setText($("state"), state);
  setText($("reason"), reason);
  $("reason").title = reason;
  $("lamp").style.color = lamp;
  $("simulated").hidden = !now.status?.simulated;
  document.body.classList.toggle("lost", now.connected === false);
});

on(["rig"], ({ rig }) => {
  setText($("rig-name"), rig.name);
  setText($("rig-arena"), rig.arena ?? "");
  document.title = `${rig.name} · rigbus`;
});

on(["locked"], ({ locked }) => {
  if (locked !== $("locked").open) locked ? ask($("locked")) : $("locked").close();
});

$("token").onsubmit = telling(({ target }) => keepToken(target.elements.token.value));

const unsafeLines = (outputs) =>
  Object.entries(outputs ?? {})
    .filter(([, problem]) => problem)
    .map(([name, problem]) => `'${name}' is not known to be safe: ${problem}`);

on(["unsafe"], ({ unsafe }) => {
  const lines = unsafeLines(unsafe);
  $("unsafe").hidden = !lines.length;
  setText($("unsafe"), ["Look at the hardware.", ...lines].join(lines.length > 1 ? "\n" : " "));
});

$("stop").onclick = telling(async () => {
  $("question").close();
  const { outputs } = await send("stop");
  const doubts = unsafeLines(outputs);
  const safe = Object.keys(outputs).filter((name) => !outputs[name]);
  const lines = safe.length ? [...doubts, `Safe: ${safe.join(", ")}.`] : doubts;
  if (doubts.length) toast(["Stop was sent, but look at the hardware.", ...lines].join("\n"));
  else toast(["Stopped.", ...lines].join(" "), "good");
});

function showView() {
  if (location.hash.includes("token=")) {
    keepToken(location.hash);
    history.replaceState(null, "", "#run");
  }
  const view = $(`view-${location.hash.slice(1)}`) ? location.hash.slice(1) : "run";
  for (const main of document.querySelectorAll("main")) main.hidden = main.id !== `view-${view}`;
  for (const tab of document.querySelectorAll("nav a")) tab.ariaCurrent = String(tab.hash === `#${view}`);
  post({ view });
}

addEventListener("hashchange", showView);
showView();
post({ status: null, choice: null });
follow();
