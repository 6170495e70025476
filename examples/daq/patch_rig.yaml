# A rig with no arena: an amplifier in current clamp, on an NI board.
format_version: "1.0"
name: patch
plugins:
  daq:
    device: daq
    board: Dev1
    rate_hz: 20000
    outputs:
      current: {line: ao0, unit: pA, scale: 400, range: [-1000, 1000], background: true}
    inputs:
      voltage: {line: ai0, unit: mV, scale: 100}
    sim: {wires: {voltage: current}}  # so the simulated cell is a resistor of 250 MΩ
