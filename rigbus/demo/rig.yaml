format_version: "1.0"
name: demo
arena: G4_4x12
controller: {host: 127.0.0.1, port: 62222}
