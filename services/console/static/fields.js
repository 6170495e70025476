// Forms built from descriptions: {name, type, choices, minimum, maximum, required, ...}.

import { h } from "./dom.js";
import { label } from "./words.js";

const NUMBERS = { int: 1, integer: 1, float: "any", number: "any" };
const TRUTHS = ["bool", "boolean"];
const described = new WeakMap();

const asText = (value) => (typeof value === "string" ? value : value == null ? "" : JSON.stringify(value));

export function field(spec, value) {
  const input = Object.assign(inputFor(spec), { name: spec.name, required: Boolean(spec.required) });
  described.set(input, spec);
  write(input, value);
  const name = spec.label ?? label(spec.name);
  const caption = h("span", {}, spec.units ? `${name} (${spec.units})` : name);
  const props = { title: spec.help ?? name, className: spec.wide ? "wide" : "" };
  if (input.type !== "checkbox") return h("label", props, caption, input);
  input.required = false;
  return h("label", { ...props, className: `${props.className} tick` }, input, caption);
}

function inputFor({ type, choices, minimum, maximum, placeholder, blank, names }) {
  if (choices?.length) {
    const options = choices.map((choice, n) => h("option", { value: asText(choice) }, names?.[n] ?? asText(choice)));
    return h("select", {}, blank !== undefined && h("option", { value: "" }, blank), options);
  }
  if (TRUTHS.includes(type)) return h("input", { type: "checkbox" });
  if (type in NUMBERS) {
    const range = minimum != null && maximum != null ? `${minimum} to ${maximum}` : "";
    const limits = { min: minimum ?? "", max: maximum ?? "", step: NUMBERS[type] };
    return h("input", { type: "number", placeholder: placeholder ?? range, ...limits });
  }
  const example = { list: "[1, 2]", dict: '{"name": 1}' }[type];
  return h("input", { placeholder: placeholder ?? example ?? "", autocomplete: "off" });
}

function write(input, value) {
  if (input.type === "checkbox") input.checked = Boolean(value);
  else if (value != null || input.tagName === "INPUT" || input.options[0].value === "") input.value = asText(value);
}

/** A field's value in its own type, or undefined if it is blank. */
export function read(input) {
  const { type, choices } = described.get(input);
  if (input.type === "checkbox") return input.checked;
  if (input.value === "") return undefined;
  if (choices?.length) return choices.find((choice) => asText(choice) === input.value);
  if (type === "str") return input.value;
  if (type in NUMBERS) return Number(input.value);
  try {
    return JSON.parse(input.value);
  } catch {
    return input.value; // the service says what it must be
  }
}

const inputsOf = (form) => [...form.querySelectorAll("input, select")].filter((input) => described.has(input));

export function readAll(form) {
  const pairs = inputsOf(form).map((input) => [input.name, read(input)]);
  return Object.fromEntries(pairs.filter(([, value]) => value !== undefined));
}

/** Show these values, except in the field that is being typed in. */
export function writeAll(form, values) {
  for (const input of inputsOf(form)) {
    if (input !== document.activeElement) write(input, values[input.name]);
  }
}
