// What the Run view is about: the run under way, the one just over, or the protocol to come.

import { now } from "./link.js";

export const SUBJECT_TOPICS = ["status", "choice", "plan", "review"];

/** The view's subject, as {run, ended, plan, review}, each of which may be missing. */
export function subject() {
  const { status, choice, plan, review } = now;
  const { run, last_run: last } = status ?? {};
  const ended = !run && last && choice?.after !== last.id ? last : null;
  if (!run && !ended) return { plan: choice ? choice.plan : plan };
  const own = review?.run === (run ?? ended).id ? review : null;
  const fits = !run?.passive && (!own || own.experiment === plan?.key);
  return { run, ended, plan: fits ? plan : null, review: own };
}

export const isCondition = ({ phase }) => phase === "block" || phase === "single";
