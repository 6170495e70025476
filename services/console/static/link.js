// The page's tie to the console: requests, and the live topics that the views are drawn from.

const RETRY_MS = 400;
const BREATHER_MS = 25;
const SILENCE_MS = 5000;
const MAY_TAKE_LONG = /^((services|runs)\/|preview)/;
const MOST_LONG_REQUESTS = 3;

/** The latest value of each topic. `connected`, `rig` and `asking` are the page's own. */
export const now = {};
const listeners = [];
const underWay = new Set();

/** Call `draw` whenever one of these topics changes. */
export function on(topics, draw) {
  listeners.push({ topics, draw });
}

export function post(news) {
  Object.assign(now, news);
  for (const { topics, draw } of listeners) {
    try {
      if (topics.some((topic) => topic in news)) draw(now);
    } catch (error) {
      reportError(error); // one view's fault must not freeze the others
    }
  }
}

/** Keep the token from an address, or a bare one. */
export function keepToken(text) {
  localStorage.setItem("token", text.trim().split("token=").pop());
}

const token = () => encodeURIComponent(localStorage.getItem("token") ?? "");

/** An address that a link can follow. */
export const withToken = (url) => `${url}?token=${token()}`;

class Refusal extends Error {
  constructor(status, { error, problems }) {
    super(error);
    Object.assign(this, { status, problems });
  }
}

/** A browser opens few connections to one address, and Stop must always find one free. */
async function request(path, how) {
  if (!MAY_TAKE_LONG.test(path)) return exchange(path, how);
  while (underWay.size >= MOST_LONG_REQUESTS) await Promise.race(underWay);
  const answer = exchange(path, how);
  const over = Promise.allSettled([answer]).then(() => underWay.delete(over));
  underWay.add(over);
  return answer;
}

async function exchange(path, how) {
  const headers = { authorization: `Bearer ${token()}` };
  const reply = await fetch(`/api/${path}`, { headers, ...how }).catch(() => {
    throw new Error("The console did not answer.");
  });
  const answer = await reply.json();
  if (!reply.ok) throw new Refusal(reply.status, answer);
  return answer;
}

export const get = (path, query = {}, how = {}) => request(`${path}?${new URLSearchParams(query)}`, how);
export const send = (path, body = {}) => request(path, { method: "POST", body: JSON.stringify(body) });

export async function readRig() {
  try {
    post({ rig: await get("rig"), rigTrouble: "" });
  } catch (error) {
    post({ rigTrouble: error.message });
  }
}

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

const visible = () =>
  document.hidden &&
  new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));

/** Follow the rig for as long as the page is open, resting while it is hidden. */
export async function follow() {
  for (let cursor = ""; ; ) {
    await visible();
    try {
      const news = await get("live", { cursor }, { signal: AbortSignal.timeout(SILENCE_MS) });
      cursor = news.cursor;
      if (!now.connected) readRig();
      post(now.connected ? news : { ...news, connected: true, locked: false });
      await sleep(BREATHER_MS);
    } catch (error) {
      post({ connected: false, locked: error.status === 401 });
      await sleep(RETRY_MS);
    }
  }
}
