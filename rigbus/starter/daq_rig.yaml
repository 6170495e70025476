
plugins:
  daq:
    device: daq
    board: Dev1   # its name in NI MAX
    rate_hz: 10000   # one clock for all its inputs and outputs
    outputs:
      # The names are yours. A level outside the range is refused, and `rest` is the safe level.
      led: {line: ao0, range: [0, 5], rest: 0}
      gate: {line: port0/line2}
    inputs:
      diode: {line: ai0}
    sim: {wires: {diode: led}}   # under --sim, this input sees that output
