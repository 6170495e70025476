# Version 2: as version 1, but the protocol names a rig file, and a display does not hold up the
# commands after it. So waits place events inside a display.
#
#   rigbus run flash_v2.yaml --sim
version: 2
experiment_info:
  name: Motion with and without a flash
  pattern_library: patterns
rig: rig.yaml

plugins:
  - name: lamp
    type: serial_device
    port_windows: COM4
    port_posix: /dev/ttyUSB0
    baudrate: 115200
    terminator: "\r\n"
    commands:
      flash: RED 100
      "off": "OFF"

experiment_structure:
  repetitions: 2
  randomization: {enabled: true, seed: 7, method: trial}

block:
  conditions:
    - id: motion
      commands:
        - &motion
          type: controller
          command_name: trialParams
          pattern: grating.pat
          duration: 2
          mode: 2
          frame_rate: 40
        - {type: wait, duration: 2}
    - id: motion and flash
      commands:
        - *motion
        - {type: wait, duration: 0.5}
        - {type: plugin, plugin_name: lamp, command_name: flash}
        - {type: wait, duration: 0.25}
        - {type: plugin, plugin_name: lamp, command_name: "off"}
        - {type: wait, duration: 1.25}

intertrial:
  include: true
  commands:
    - {type: controller, command_name: allOff}
    - {type: wait, duration: 0.5}
