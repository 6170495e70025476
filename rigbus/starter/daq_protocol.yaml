# yaml-language-server: $$schema=protocol.schema.json
# Three ways to drive a light, while the DAQ records its inputs.
# Times are seconds, and levels are volts. Each waveform holds up the next command.
version: 3
experiment_info: {name: light}
rig: rig.yaml

conditions:
  # `pre` and `tail` add time at rest. Other shapes are sine, square, pwm, noise and file.
  - name: flash
    commands:
      - {type: waveform, output: led, shape: pulse, duration: 0.5, amplitude: 4, pre: 0.5, tail: 1}
  - name: ramp
    commands:
      - {type: waveform, output: led, shape: ramp, duration: 1, amplitude: 4, pre: 0.5, tail: 0.5}
  - name: train
    commands:
      - {type: wait, duration: 0.5}
      - type: group
        play: simultaneous   # these two start on the same sample
        commands:
          - {type: waveform, output: led, shape: train, count: 20, frequency_hz: 20, width: 0.01, amplitude: 4}
          - {type: waveform, output: gate, shape: pulse, duration: 1}
      - {type: wait, duration: 0.5}
  - name: rest
    commands: [{type: wait, duration: 1}]

experiment:
  - name: lights
    trials: [flash, ramp, train]
    repetitions: 2
    randomize: true   # a new order in each repetition
    intertrial: rest
