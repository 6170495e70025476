// Numbers and names, as people read them.

export const label = (name) => name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export const fileName = (path) => path.split(/[\\/]/).pop();

export const timeOfDay = (time) => new Date(time).toLocaleTimeString("en-GB");

export const rounded = (number) => String(Number(number.toPrecision(4)));

/** A duration, as 4:05 or 1:04:05. */
export function clock(seconds) {
  const whole = Math.round(seconds);
  const two = (number) => String(number).padStart(2, "0");
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  return `${hours ? `${hours}:${two(minutes)}` : minutes}:${two(whole % 60)}`;
}

export function valueText(value) {
  if (typeof value === "number" && !Number.isInteger(value)) return rounded(value);
  return typeof value === "string" ? value : JSON.stringify(value);
}

/** A plan's size. One that results will change has none yet. */
export const planSize = (plan) =>
  plan.fixed ? `${counted(plan.count, "trial")}, ${clock(plan.duration_s)}` : "length depends on the fly";
