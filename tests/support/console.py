"""A small lab for the console's tests, and a client of its HTTP API."""

import json
import shutil
import urllib.error
import urllib.request

from support.rigs import EXAMPLES

RIG = """\
format_version: "1.0"
name: bench
arena: G4_4x12
controller: {host: 127.0.0.1, port: 62222, sim: {stops_on_patterns: [2]}}
metadata: lists.yaml
test_protocol: quick.yaml
"""

QUICK = """\
version: 1
time_unit: s
experiment_info: {name: quick}
arena_info: {num_rows: 4, num_cols: 12, generation: G4}
experiment_structure: {repetitions: 1}
block:
  conditions:
    - id: drift
      commands:
        - {type: controller, command_name: trialParams, pattern: patterns/grating.pat, mode: 2,
           frame_rate: 40, duration: 0.3}
"""

# The simulated fly stops on the second pattern, so with streaming `stall` is always bad.
STALLING = f"""{QUICK.replace("quick", "stalling")}\
    - id: stall
      commands:
        - {{type: controller, command_name: trialParams, pattern: patterns/stripe.pat, mode: 3,
           duration: 0.3}}
intertrial:
  include: true
  commands:
    - {{type: controller, command_name: trialParams, pattern: patterns/grating.pat, mode: 3,
       duration: 0.2}}
"""

# It rests for as long as the operator lets it, so a test never races its end.
LONG = """\
version: 3
experiment_info: {name: long, pattern_library: patterns}
rig: rig.yaml
variables: {rest: &rest 300}
runtime_controls:
  rest: {type: number, units: s, minimum: 0.1, maximum: 600}
experiment:
  - {name: turns, trials: [drift], repetitions: 3, intertrial: still}
conditions:
  - name: drift
    commands:
      - {type: controller, command_name: trialParams, pattern: grating, mode: 2, frame_rate: 40,
         duration: 0.2}
  - name: still
    commands:
      - {type: controller, command_name: trialParams, pattern: grating, mode: 3, duration: 300}
      - {type: wait, duration: *rest}
"""

STEERED = QUICK.replace("quick", "steered").replace("mode: 2,", "mode: 4,")
STEERED = STEERED.replace("frame_rate: 40, duration: 0.3", "gain: 100, duration: 300")


def furnish(folder):
    shutil.copytree(EXAMPLES / "patterns", folder / "patterns")
    (folder / "lists.yaml").write_text("fly_genotype: [Canton-S, Oregon-R]\n")
    (folder / "turned.yaml").write_text(STEERED)
    for name, text in {"quick": QUICK, "stalling": STALLING, "long": LONG}.items():
        (folder / f"{name}.yaml").write_text(text)
    return folder


class Api:
    def __init__(self, url):
        self.address, self.token = url.split("/#token=")
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def raw(self, path, data=None, **headers):
        """The reply, with its `content`, whatever its status. With `data` it is a POST."""
        headers = {"Authorization": f"Bearer {self.token}"} | headers
        request = urllib.request.Request(self.address + path, data, headers)
        try:
            reply = self._opener.open(request)
        except urllib.error.HTTPError as refusal:
            reply = refusal
        with reply:
            reply.content = reply.read()
        return reply

    def get(self, path, expect=200):
        return _answer(self.raw(f"/api/{path}"), expect)

    def post(self, path, /, expect=200, **body):
        return _answer(self.raw(f"/api/{path}", json.dumps(body).encode()), expect)


def _answer(reply, expect):
    assert reply.status == expect, reply.content
    assert b"Traceback" not in reply.content
    return json.loads(reply.content)
