// Building the page. All text goes in as text, so nothing from a file or a user becomes markup.

export const $ = (id) => document.getElementById(id);

/** An element. `props` are its properties; `style` and `dataset` are merged in. */
export function h(tag, props = {}, ...children) {
  const { style = {}, dataset = {}, ...rest } = props;
  const element = Object.assign(document.createElement(tag), rest);
  for (const [name, value] of Object.entries(style)) element.style.setProperty(name, value);
  Object.assign(element.dataset, dataset);
  return fill(element, children);
}

/** Replace an element's children. Lists are flattened, and what is false or empty is left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child));
  return element;
}

const shown = new WeakMap();

/** Like `fill`, but only when `data` has changed, so that a selection or a click survives. */
export function refill(element, data, make) {
  const key = JSON.stringify(data ?? null);
  if (shown.get(element) !== key) fill(element, make(data));
  shown.set(element, key);
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Give a <select> these choices. It keeps its value if it can. */
export function offer(select, names) {
  const before = select.value;
  refill(select, names, () => names.map((name) => h("option", { value: name }, name)));
  if (select.value !== before && names.includes(before)) select.value = before;
}

export const facts = (pairs) =>
  pairs.filter(([, value]) => value).map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]);

export const legend = (pairs) =>
  pairs.map(([name, tone]) => h("span", {}, h("i", { style: { "--tone": `var(--${tone})` } }), name));

export const logLine = (time, text, className = "") =>
  h("li", { className }, h("time", {}, time), h("span", {}, text));

/** A table row that the mouse or the keyboard can choose. */
export function choosableRow(current, choose, ...cells) {
  const onkeydown = (event) => {
    if (event.key === "Enter" && event.target === event.currentTarget) choose();
  };
  const props = { tabIndex: 0, ariaCurrent: String(current), onclick: choose, onkeydown };
  return h("tr", props, ...cells);
}

export function toast(text, className = "error") {
  const note = h("p", { className, onclick: () => note.remove() }, text);
  $("toasts").append(note);
  setTimeout(() => note.remove(), className === "error" ? 15000 : 4000);
}

/** An event handler that tells the operator if it fails. */
export const telling = (work) => async (event) => {
  if (event?.type === "submit") event.preventDefault();
  try {
    await work(event);
  } catch (error) {
    toast(error.message);
  }
};

/** Show a dialog, and resolve with its answer. It is not modal, so that Stop still works. */
export function ask(dialog) {
  const views = [...document.querySelectorAll("main")];
  for (const view of views) view.inert = true;
  dialog.returnValue = "";
  dialog.onkeydown = (event) => {
    if (event.key === "Escape") dialog.close();
  };
  dialog.show();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      for (const view of views) view.inert = false;
      resolve(dialog.returnValue);
    };
  });
}

export function confirmed(title, yes, ...body) {
  setText($("question-title"), title);
  setText($("yes"), yes);
  fill($("question-body"), body);
  return ask($("question"));
}
