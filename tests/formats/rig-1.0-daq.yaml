# A rig file of format 1.0 with no arena. Later releases must read it as it is: never edit it.
format_version: "1.0"
name: patch
timing: {late_ms: 20, length_ms: 5, length_percent: 2}
plugins:
  daq:
    device: daq
    board: Dev1
    rate_hz: 10000
    outputs:
      current: {line: ao0, unit: pA, scale: 400, range: [-1000, 1000], rest: -20, background: true}
      led: {line: ao1, unit: mW, calibration: [[0, 0], [1, 0.8], [12, 5]]}
      sync: {line: port0/line0, sync: true}
    inputs:
      voltage: {line: ai0, unit: mV, scale: 100}
    counters:
      frames: {line: ctr0, rate_hz: 100, duty: 0.25}
    triggers:
      go: {line: PFI0, edge: falling}
    sim: {wires: {voltage: current}}
  valve:
    type: serial_device
    port: COM7
    terminator: "\n"
    commands: {open: OPEN, shut: SHUT, flow: FLOW 2, hello: INIT}
    safe: shut
    settings: [flow]
    setup: [hello]
    replies: lines
    expect: {open: OK}
    expect_within_s: 0.2
    boot_s: 1.5
