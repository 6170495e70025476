# A grating turns for 2 s. In half of the trials, a train of light pulses comes in its middle.
#
#   rigbus plot optogenetics.yaml
#   rigbus run optogenetics.yaml --sim
version: 3
experiment_info: {name: Motion with light, pattern_library: ../patterns}
rig: arena_rig.yaml

experiment:
  - {trials: [motion, motion_and_light], repetitions: 2, randomize: true, intertrial: rest}

conditions:
  - name: rest
    commands: [{type: wait, duration: 0.5}]
  - name: motion
    commands:
      - &grating {type: controller, command_name: trialParams, pattern: grating.pat, duration: 2,
                  mode: 2, frame_rate: 40}
  - name: motion_and_light
    commands:
      - type: group
        play: simultaneous
        commands:
          - *grating
          - {type: waveform, output: led, shape: train, pre: 0.5, duration: 1, frequency_hz: 20,
             width: 0.005, amplitude: 5}
