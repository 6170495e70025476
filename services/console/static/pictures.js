// The arena's picture, and the cameras' previews.

import { $, offer, setText } from "./dom.js";
import { now, on } from "./link.js";

on(["arena"], ({ arena }) => {
  $("arena").hidden = !arena?.url;
  Object.assign($("unlit"), { hidden: !arena || Boolean(arena.url), className: arena?.state });
  $("no-arena").hidden = Boolean(arena);
  if (arena?.url) $("arena").src = arena.url;
});

// A still picture is sent once, and may come before the plan that names its pattern.
on(["arena", "plan", "status"], ({ arena, plan, status }) => {
  const name = (status?.run && plan?.patterns[arena?.pattern]) || `pattern ${arena?.pattern}`;
  const steering = arena?.steering === "followed" ? ", worked out from the steering signal" : "";
  const isBlind = arena?.steering === "unknown";
  $("blind").hidden = !isBlind;
  $("arena").className = isBlind ? "stale" : "";
  const about = { showing: isBlind ? `${name}, in closed loop` : `${name}, frame ${arena?.frame}${steering}`, on: "all on", off: "dark" };
  setText($("arena-about"), about[arena?.state] ?? "");
});

on(["rig"], ({ rig }) => ($("arena-card").hidden = !rig.arena));

function drawCamera() {
  const names = Object.keys(now.cameras).sort();
  offer($("camera-choice"), names);
  $("camera-card").hidden = !names.length;
  if (names.length) $("camera").src = now.cameras[$("camera-choice").value];
}

on(["cameras"], drawCamera);
$("camera-choice").onchange = drawCamera;
