// The Services view: each one's health, and a form for its commands, built from its description.

import { $, choosableRow, confirmed, fill, h, refill, setText, telling, toast } from "./dom.js";
import { field, readAll } from "./fields.js";
import { get, now, on, send } from "./link.js";

const KINDS = { panel_host: "panel host", plugin: "device" };

let chosen = "arena";
let described = null;

const path = (name) => `services/${encodeURIComponent(name)}`;
const milliseconds = (seconds) => (seconds * 1000).toFixed(2);

function health({ alive, ready, problem }) {
  if (!alive) return ["Silent", "error"];
  if (problem) return [ready ? "In trouble" : "Not ready", "error"];
  return ready ? ["Healthy", "good"] : ["Starting", "warning"];
}

const restart = (name) =>
  telling(async () => {
    const warning = h("p", {}, "A run is under way. If it needs this service, the present trial is played again.");
    if (now.status?.run && !(await confirmed(`Restart ${name}?`, "Restart", warning))) return;
    await send(`${path(name)}/restart`);
    toast(`${name} has been restarted.`, "good");
  });

function row({ name, kind, host, problem, state: [state, tone], offset }) {
  const choose = () => {
    chosen = name;
    draw();
  };
  return choosableRow(
    name === chosen,
    choose,
    h("td", {}, h("b", {}, name), kind !== name && h("small", {}, KINDS[kind] ?? kind)),
    h("td", { className: tone }, h("i", { className: "dot" }), state, problem && h("small", {}, problem)),
    h("td", {}, host),
    h("td", { className: "nowrap" }, offset),
    h("td", {}, h("button", { className: "small", ariaLabel: `Restart ${name}`, onclick: restart(name) }, "Restart")),
  );
}

function commandForm(service, { name, summary, parameters, open_ended }) {
  const specs = parameters.map((spec) => ({ ...spec, label: spec.name, blank: spec.required || spec.default !== null ? undefined : "" }));
  const others = open_ended && field({ name: "*", type: "dict", label: "Other parameters", wide: true });
  const result = h("pre", { id: "result", hidden: true });
  const onsubmit = async (event) => {
    event.preventDefault();
    const { "*": extra, ...params } = readAll(event.target);
    Object.assign(result, { hidden: false, textContent: "Waiting for the answer…" });
    const answer = await send(`${path(service)}/call`, { command: name, params: { ...params, ...extra } }).catch((error) => error);
    result.style.color = answer instanceof Error ? "var(--bad)" : "";
    setText(result, answer.message ?? (answer.result === null ? "Done." : JSON.stringify(answer.result, null, 2)));
  };
  const inputs = h("div", { className: "fields" }, h("small", { className: "wide" }, summary), specs.map((spec) => field(spec, spec.default)), others);
  return h("form", { onsubmit }, inputs, h("button", { className: "primary" }, "Send"), result);
}

function commandsSection(service, commands) {
  const holder = h("div");
  const show = () => fill(holder, commandForm(service, commands[select.selectedIndex]));
  const select = h("select", { ariaLabel: "Command", onchange: show }, commands.map(({ name }) => h("option", {}, name)));
  show();
  return h("section", {}, h("h2", {}, "Command"), select, holder);
}

function logSection(service) {
  const text = h("pre", { id: "log" }, "…");
  const read = async () => {
    const log = await get(`${path(service)}/log`, { lines: 200 }).catch((error) => ({ text: error.message }));
    setText(text, log.text || "It has printed nothing.");
    text.scrollTop = text.scrollHeight;
  };
  read();
  return h("section", {}, h("h2", {}, "Log", h("button", { className: "link", onclick: read }, "Read again")), text);
}

async function describe(name, key) {
  const { summary, commands } = await get(path(name));
  if (key !== described) return;
  const sections = [commands.length > 0 && commandsSection(name, commands), logSection(name)];
  fill($("service"), h("h1", {}, name), h("small", {}, summary), h("div", { className: "scroll" }, sections));
}

function draw() {
  const { services = [], view } = now;
  const ailing = services.filter((service) => health(service)[1] === "error").length;
  Object.assign($("ailing"), { hidden: !ailing, textContent: ailing });
  if (view !== "services") return;
  const rows = services.map(({ clock_offset_s, clock_uncertainty_s, ...service }) => ({
    ...service,
    state: health(service),
    offset: service.alive ? `${milliseconds(clock_offset_s)} ± ${milliseconds(clock_uncertainty_s)} ms` : "–",
  }));
  rows.sort((a, b) => a.name.localeCompare(b.name));
  if (chosen === "arena" && now.rig?.arena === null) chosen = rows.find(({ kind }) => kind === "plugin")?.name ?? "scheduler";
  refill($("services"), [rows, chosen], () => rows.map(row));
  const service = services.find(({ name }) => name === chosen);
  const key = service && `${chosen} ${service.pid} ${service.ready}`;
  if (key && key !== described) telling(() => describe(chosen, (described = key)))();
}

on(["services", "view"], draw);
