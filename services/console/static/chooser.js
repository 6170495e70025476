// The dialog that lists the protocols in the rig's folders, or in any other.

import { $, ask, fill, h, telling } from "./dom.js";
import { get } from "./link.js";

const KINDS = { py: "Python", g4p: "G4 Conductor", stim: "StimControl", qst: "StimControl" };
let found = null;

function draw() {
  const wanted = $("protocol-filter").value.toLowerCase();
  const shown = found?.filter(({ folder, name }) => `${folder}/${name}`.toLowerCase().includes(wanted));
  const nothing = found ? "No protocols were found here. Try another folder." : "Looking…";
  fill(
    $("protocols"),
    !shown?.length && h("p", { className: "empty" }, nothing),
    shown?.map(({ path, name, folder }, n) => [
      folder !== shown[n - 1]?.folder && h("h2", {}, folder),
      h(
        "button",
        { title: path, onclick: () => $("chooser").close(path) },
        h("span", {}, name),
        h("small", {}, KINDS[name.split(".").pop().toLowerCase()] ?? "YAML"),
      ),
    ]),
  );
}

const look = telling(async () => {
  const folder = $("other-folder").elements.folder.value.trim();
  found = await get("protocols", folder ? { folder } : {});
  draw();
});

$("protocol-filter").oninput = draw;
$("other-folder").onsubmit = look;
$("close-chooser").onclick = () => $("chooser").close();

/** The path that the operator chose, or nothing. */
export function chooseProtocol() {
  $("protocol-filter").value = "";
  draw();
  look();
  return ask($("chooser"));
}
