# A G4 arena beside an NI board, which drives an LED and gives a camera its frame clock.
format_version: "1.0"
name: opto
arena: G4_4x12
controller: {host: 127.0.0.1, port: 62222}
plugins:
  daq:
    device: daq
    board: Dev1
    rate_hz: 10000
    outputs:
      led:
        line: ao0
        unit: mW
        calibration: [[0, 0], [1, 0.8], [5, 2.5], [12, 5]]  # pairs of mW and volts
      sync: {line: port0/line0, sync: true}  # wire this to every other recorder
    inputs:
      photodiode: {line: ai0, range: [0, 5]}
    counters:
      frames: {line: ctr0, rate_hz: 100}  # wire this to the camera's trigger
    sim: {wires: {photodiode: led}}
