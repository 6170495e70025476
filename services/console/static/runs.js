// The Past runs view: the list, and one run's facts, report, downloads and comments.

import { $, choosableRow, facts, fill, h, logLine, setText, telling } from "./dom.js";
import { get, now, on, post, send, withToken } from "./link.js";
import { clock, label } from "./words.js";

const PAGE = 100;

let runs = [];
let limit = PAGE;
let listed = null;

const when = (time) => time.slice(0, 16).replace("T", "\u2002");
const isLive = ({ id }) => now.status?.run?.id === id;

function chip(run) {
  const text = run.status === "running" && !isLive(run) ? "Never closed" : label(run.status);
  return h("span", { className: `chip ${run.status}` }, text);
}

function drawList() {
  const words = $("runs-filter").value.toLowerCase().split(/\s+/);
  const text = (run) => [run.started, run.name, run.status, ...Object.values(run.metadata)].join(" ").toLowerCase();
  const shown = runs.filter((run) => words.every((word) => text(run).includes(word)));
  const row = (run) =>
    choosableRow(
      run.id === now.pastRun,
      () => post({ pastRun: run.id }),
      h("td", { className: "nowrap" }, when(run.started)),
      h("td", {}, run.name, run.simulated && h("small", {}, "simulated")),
      h("td", {}, run.metadata.fly_name),
      h("td", {}, run.metadata.fly_genotype),
      h("td", {}, chip(run)),
    );
  fill($("runs"), shown.map(row));
  $("older-runs").hidden = runs.length < limit;
  $("no-runs").hidden = shown.length > 0;
  setText($("no-runs"), runs.length ? "No run matches." : `There are no runs in ${now.rig?.data ?? "the data folder"} yet.`);
}

const readList = telling(async () => {
  runs = await get("runs", { limit });
  post({ pastRun: runs.some(({ id }) => id === now.pastRun) ? now.pastRun : runs[0]?.id });
});

function downloads(id) {
  const button = ({ to, label: name, about }) => {
    const onclick = telling(async () => {
      const { url } = await send(`runs/${id}/export`, { to });
      h("a", { href: withToken(url), download: "" }).click();
    });
    return h("button", { onclick, dataset: { to, about } }, h("b", {}, name), h("small", {}, about));
  };
  return h("div", { className: "downloads" }, now.downloads.map(button));
}

function drawExports() {
  const { exports = [], pastRun } = now;
  for (const button of $("past-run").querySelectorAll(".downloads button")) {
    const mine = exports.find(({ run, to }) => run === pastRun && to === button.dataset.to);
    button.disabled = exports.length > 0;
    setText(button.lastChild, mine ? `preparing, ${Math.round(mine.done * 100)}%` : button.dataset.about);
  }
}

function summaryFacts(summary) {
  const { fly_name, ...metadata } = summary.metadata;
  const outcomes = ["good", "bad", "interrupted"].filter((name) => summary.outcomes[name]);
  return facts([
    ["Reason", summary.reason],
    ["Trials", outcomes.map((name) => `${summary.outcomes[name]} ${name}`).join(", ") || "none"],
    ["Timing", summary.timing],
    ["Length", clock(summary.duration_s)],
    ["Records", `${summary.records.toLocaleString("en")}, ${summary.lost || "none"} lost`],
    ["Take note", summary.caveats.join("\n")],
    ...Object.entries(metadata).map(([name, value]) => [label(name), String(value)]),
    ["Seed", String(summary.seed)],
  ]);
}

async function drawRun() {
  const run = runs.find(({ id }) => id === now.pastRun);
  if (!run) return fill($("past-run"), h("p", { className: "empty" }, "A run's report and data appear here."));
  const about = h("dl", { className: "facts" }, facts([["Reading…", " "]]));
  const comments = h("ul", { className: "log" });
  const addComments = (made) => comments.prepend(...made.toReversed().map(({ time, text }) => logLine(when(time), text)));
  const input = h("input", { ariaLabel: "Comment on this run", placeholder: "Add a comment", required: true });
  const onsubmit = telling(async () => {
    addComments([await send(`runs/${run.id}/comment`, { text: input.value })]);
    input.value = "";
  });
  const report = { className: "button primary", target: "_blank", href: withToken(`/api/runs/${run.id}/report`), style: { "margin-left": "auto" } };
  fill(
    $("past-run"),
    h("div", { className: "headline" }, h("h1", {}, run.name), chip(run), h("a", report, "Open report")),
    h("small", {}, [run.metadata.fly_name, when(run.started)].filter(Boolean).join(" · ")),
    h(
      "div",
      { className: "scroll" },
      h("section", {}, h("h2", {}, "Download the data"), downloads(run.id)),
      h("section", {}, h("h2", {}, "About this run"), about),
      h("section", {}, h("h2", {}, "Comments"), h("form", { className: "inline", onsubmit }, input, h("button", {}, "Add")), comments),
    ),
  );
  drawExports();
  try {
    const summary = await get(`runs/${run.id}`);
    fill(about, summaryFacts(summary), facts([["Folder", run.folder]]));
    fill(comments);
    addComments(summary.comments);
  } catch (error) {
    fill(about, facts([["Unreadable", error.message]]));
  }
}

$("runs-filter").oninput = drawList;
$("older-runs").onclick = () => {
  limit += PAGE;
  readList();
};

on(["pastRun"], ({ view }) => view === "runs" && [drawList(), drawRun()]);
on(["exports"], drawExports);
on(["view", "status"], ({ view, status }) => {
  const key = view === "runs" && status ? `${status.run?.id} ${status.last_run?.id}` : null;
  if (key && key !== listed) readList();
  listed = key;
});
