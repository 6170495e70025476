# yaml-language-server: $$schema=rig.schema.json
# What this set-up consists of. With --sim, simulators replace it, and no address is contacted.
format_version: "1.0"
name: $name
data: data   # runs are filed here, by date and fly
