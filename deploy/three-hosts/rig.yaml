# A rig of three computers. Put a copy on each, with your own addresses, and follow docs/hosts.md.
# Paths are read on the computer that uses them, from its own copy of this file.
format_version: "1.0"
name: three hosts
arena: G4_4x12
controller: {host: 127.0.0.1, port: 62222}   # the G4 Host, as `stimulus` reaches it
keys: keys
data: data

hosts:
  store:                      # the first runs what none lists: directory, scheduler, logger
    address: 192.0.2.10
    ports: 7700-7739
    code: [code]              # judges and Python protocols run beside the logger
  stimulus:
    address: 192.0.2.11
    ports: 7700-7739
    services: [arena, lamp, console]
  video:
    address: 192.0.2.12
    ports: 7700-7739
    services: [camera]

plugins:
  lamp:
    type: serial_device
    port_windows: COM4
    port_posix: /dev/ttyUSB0
    terminator: "\r\n"
    commands: {light: RED 100, "off": "OFF"}
  camera:
    device: camera
    source: 0
    width: 640
    height: 480
    fps: 30
