# Version 1: one set of conditions, repeated and shuffled, between a pretrial and a posttrial.
# Durations are seconds, and the command after a display waits for the display to end.
#
#   rigbus run optomotor_v1.yaml --sim
version: 1
experiment_info:
  name: Optomotor response
  pattern_library: patterns
arena_info: {num_rows: 4, num_cols: 12, generation: G4}

plugins:
  - name: lamp
    type: serial_device
    port_windows: COM4
    port_posix: /dev/ttyUSB0
    baudrate: 115200
    terminator: "\r\n"
    commands:
      glow: RED 20
      "off": "OFF"

experiment_structure:
  repetitions: 2
  randomization: {enabled: true, seed: null, method: block}

pretrial:
  include: true
  commands:
    - {type: plugin, plugin_name: lamp, command_name: glow}
    - {type: wait, duration: 1}

block:
  conditions:
    - id: clockwise
      commands:
        - type: controller
          command_name: trialParams
          pattern: grating.pat
          duration: 1.5
          mode: 2
          frame_rate: 40
    - id: counterclockwise
      commands:
        - type: controller
          command_name: trialParams
          pattern: grating.pat
          duration: 1.5
          mode: 2
          frame_rate: -40

intertrial:
  include: true
  commands:
    - type: controller
      command_name: trialParams
      pattern: stripe.pat
      duration: 0.5
      mode: 3
      frame_index: random

posttrial:
  include: true
  commands:
    - {type: controller, command_name: allOff}
    - {type: plugin, plugin_name: lamp, command_name: "off"}
