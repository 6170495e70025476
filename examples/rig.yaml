# A whole rig: a G4 arena of 4 × 12 panels, whose Host program runs on this computer.
format_version: "1.0"
name: bench
arena: G4_4x12
controller: {host: 127.0.0.1, port: 62222}
