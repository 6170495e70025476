# Version 3: a library of conditions, and a list of steps and blocks that puts them in order.
# The operator may change `rest` while it runs.
#
#   rigbus run tuning_v3.yaml --sim
version: 3
experiment_info:
  name: Speed tuning
  pattern_library: patterns
rig: rig.yaml

variables:
  rest: &rest 0.5
  drift: &drift {type: controller, command_name: trialParams, pattern: grating, mode: 2, duration: 1}

runtime_controls:
  rest: {type: number, units: s, minimum: 0.1, maximum: 10}

experiment:
  - fixation
  - name: speeds
    trials: [slow, medium, fast]
    repetitions: 2
    randomize: true
    intertrial: dark
  - fixation

conditions:
  - name: slow
    commands: [{<<: *drift, frame_rate: 10}]
  - name: medium
    commands: [{<<: *drift, frame_rate: 40}]
  - name: fast
    commands: [{<<: *drift, frame_rate: 160}]
  - name: dark
    commands:
      - {type: controller, command_name: allOff}
      - {type: wait, duration: *rest}
  - name: fixation
    commands:
      - {type: plugin, plugin_name: log, command_name: log, params: {message: closed loop}}
      - {type: controller, command_name: trialParams, pattern: stripe, mode: 4, gain: -10, duration: 2}
