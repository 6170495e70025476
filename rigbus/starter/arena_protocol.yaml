# yaml-language-server: $$schema=protocol.schema.json
# An optomotor experiment: a grating turns each way at three speeds.
# Times are seconds, and angles are degrees. Azimuth 0 is straight ahead, and 90 is to the right.
version: 3
experiment_info: {name: optomotor}
rig: rig.yaml

variables:
  # What the conditions share. `<<: *grating` copies these keys into a command.
  grating: &grating
    type: controller
    command_name: trialParams
    duration: 2
    # Describe the pattern here, or name a .pat file. Other shapes to try:
    #   {shape: sine_grating, period: 60, step: 1, foreground: 10, background: 4}
    #   {shape: stars, count: 300, step: 1}
    #   {shape: bar, width: 15, step: 1, mask: {elevation: [-20, 20]}}
    pattern: {shape: grating, period: 30, step: 1}
$slot
conditions:
  # Mode 2, the default, plays the frames in turn. A positive speed is clockwise, seen from above.
  - {name: cw_10, commands: [{<<: *grating, degrees_per_s: 10}]}
  - {name: cw_50, commands: [{<<: *grating, degrees_per_s: 50}]}
  - {name: cw_100, commands: [{<<: *grating, degrees_per_s: 100}]}
  - {name: ccw_10, commands: [{<<: *grating, degrees_per_s: -10}]}
  - {name: ccw_50, commands: [{<<: *grating, degrees_per_s: -50}]}
  - {name: ccw_100, commands: [{<<: *grating, degrees_per_s: -100}]}
  # Mode 3 holds one frame.
  - {name: still, commands: [{<<: *grating, mode: 3, duration: 1}]}
  - {name: dark, commands: [{type: controller, command_name: allOff}, {type: wait, duration: 0.5}]}

experiment:
  - still
  - name: speeds
    trials: [cw_10, cw_50, cw_100, ccw_10, ccw_50, ccw_100]
    repetitions: 2
    randomize: true   # a new order in each repetition
    intertrial: still
  - dark
