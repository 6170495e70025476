# Durations are in seconds.
version: 1
experiment_info: {name: demo}
arena_info: {num_rows: 4, num_cols: 12, generation: G4}

plugins:
  - name: light
    type: serial_device
    port_windows: COM3
    port_posix: /dev/ttyACM0
    terminator: "\r\n"
    commands: {glow: "ON %d", dark: "OFF"}
    safe: dark

experiment_structure:
  repetitions: 2
  randomization: {enabled: true, method: block}

pretrial:
  include: true
  commands:
    - {type: controller, command_name: trialParams, pattern: patterns/stripe.pat, mode: 3, frame_index: 92, duration: 0.5}

block:
  conditions:
    - id: clockwise
      commands:
        - {type: controller, command_name: trialParams, pattern: patterns/grating.pat, mode: 2, frame_rate: 40, duration: 1}
    - id: anticlockwise, lit
      commands:
        - {type: plugin, plugin_name: light, command_name: glow, params: {value: 60}}
        - {type: controller, command_name: trialParams, pattern: patterns/grating.pat, mode: 2, frame_rate: -40, duration: 1}
        - {type: plugin, plugin_name: light, command_name: dark}

intertrial:
  include: true
  commands:
    - {type: controller, command_name: trialParams, pattern: patterns/stripe.pat, mode: 3, frame_index: 92, duration: 0.3}

posttrial:
  include: true
  commands:
    - {type: controller, command_name: allOff}
    - {type: wait, duration: 0.2}
