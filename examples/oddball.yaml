# A stimulus tree over two serial devices and the arena. While a grating turns, a light flashes ten
# times, twice brightly, and a valve puffs three times.
#
#   rigbus plot oddball.yaml
#   rigbus run oddball.yaml --sim
version: 3
experiment_info: {name: Oddball flashes, pattern_library: patterns}
rig: rig.yaml

plugins:
  - name: light
    type: serial_device
    port_windows: COM4
    port_posix: /dev/ttyUSB0
    terminator: "\n"
    commands: {dim: LEVEL 10, bright: LEVEL 90, dark: LEVEL 0}
    safe: dark
  - name: valve
    type: serial_device
    port_windows: COM5
    port_posix: /dev/ttyUSB1
    terminator: "\n"
    commands: {open: OPEN, close: CLOSE}
    safe: close

experiment:
  - {trials: [flashes], repetitions: 2, intertrial: rest}

conditions:
  - name: rest
    commands: [{type: wait, duration: 1}]
  - name: flashes
    commands:
      - type: group
        play: simultaneous
        commands:
          - {type: controller, command_name: trialParams, pattern: grating.pat, duration: 3,
             mode: 2, frame_rate: 40}
          - type: group
            play: oddball
            count: 10
            start_delay: 0.1
            repeat_delay: 0.2
            oddball: {fraction: 0.2, distribution: semirandom, min_distance: 2}
            commands:
              - {type: plugin, plugin_name: light, command_name: dim, duration: 0.1, then: dark}
              - {type: plugin, plugin_name: light, command_name: bright, duration: 0.1, then: dark}
          - type: group
            count: 3
            start_delay: 0.25
            repeat_delay: 0.9
            commands:
              - {type: plugin, plugin_name: valve, command_name: open, duration: 0.05, then: close}
