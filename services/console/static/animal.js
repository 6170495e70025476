// The metadata form. What is typed outlasts a reload, and carries over to the next fly.

import { $, refill } from "./dom.js";
import { field, readAll } from "./fields.js";
import { on, readRig } from "./link.js";

const LABELS = {
  fly_genotype: "Genotype",
  fly_age: "Age",
  fly_sex: "Sex",
  experiment_temp: "Temperature",
  experiment_type: "Type of experiment",
};

const form = $("metadata");
const keep = () => localStorage.setItem("metadata", JSON.stringify(metadata()));

export const metadata = () => readAll(form);

/** Update the form after a start. Only a whole run, not a test or a single trial, is done with the fly. */
export function noteStart(used, { whole }) {
  const [name, comments] = ["fly_name", "comments"].map((key) => form.elements.namedItem(key));
  name.value = whole ? "" : used.fly_name;
  if (whole) comments.value = "";
  keep();
}

form.oninput = keep;

on(["rig"], ({ rig }) => {
  const kept = JSON.parse(localStorage.getItem("metadata") ?? "{}");
  refill(form, rig.metadata, (fields) =>
    Object.entries(fields).map(([name, choices]) =>
      field({ name, type: "str", choices, blank: "", label: LABELS[name] }, kept[name]),
    ),
  );
  form.elements.namedItem("fly_name").placeholder = rig.next_fly;
});

let lastRun;
on(["status"], ({ status }) => {
  const id = status ? (status.last_run?.id ?? null) : undefined;
  if (lastRun !== undefined && id !== lastRun) readRig(); // for the next fly's name
  lastRun = id;
});
