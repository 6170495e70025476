# A rig file of format 1.0. Later releases must read it as it is: never edit it.
format_version: "1.0"
name: walking
description: Two computers and a partial arena
arena:
  generation: G6
  num_rows: 2
  num_cols: 10
  columns_installed: [1, 2, 3, 4, 5, 6, 7, 8]
  orientation: inverted
  column_order: ccw
  angle_offset_deg: -18
controller:
  host: 192.0.2.30
  port: 62223
  firmware: new
  min_gap_ms: 2
  subtract_one: true
io:
  dio:
    - {port: 1, role: out_programmable, default: 0}
    - {port: 2, role: off}
  ai: {role: in}
  ao: {role: programmable, default: 5.0}
ball_diameter_mm: 9
plugins:
  valve:
    type: serial_device
    critical: false
    port_windows: COM7
    port_posix: /dev/ttyACM0
    baudrate: 9600
    terminator: "\r\n"
    commands: {on: OPEN, off: SHUT}
  backlight: {device: backlight, port: COM6}
  spare: {device: backlight, port: COM8, enabled: false}
  fictrac: {enabled: true, type: fictrac}
hosts:
  main: {address: 192.0.2.10, ports: 7700-7739}
  booth:
    address: 192.0.2.20
    ports: 7700-7719
    services: [arena, valve]
    code: booth_code
    packages: [lab_devices]
    accept_code: true
code: [code]
keys: keys
data: runs
metadata: metadata.yaml
protocols: [protocols]
test_protocol: protocols/test.yaml
trigger: {stream: valve/replies, duration: 2.5}
console: {port: 8700}
