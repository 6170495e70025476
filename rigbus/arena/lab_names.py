"""The names that the labs' protocols give the arena's commands."""

CONTROLLER_COMMANDS: dict[str, tuple[str, dict[str, str]]] = {
    "allOn": ("all_on", {}),
    "allOff": ("all_off", {}),
    "stopDisplay": ("stop_display", {}),
    "sendDisplayReset": ("reset_display", {}),
    "setPositionX": ("set_frame", {"posX": "index"}),
    "setColorDepth": ("set_color_depth", {"gs_val": "levels"}),
    "setFrameRate": ("set_frame_rate", {"fps": "fps"}),
    "setStaticAO": ("set_static_ao", {"channel": "channel", "volts": "volts"}),
    "setAnalogOut": ("set_analog_out", {"mv": "mv"}),
    "setDigitalOut": ("set_digital_out", {"channel": "channel", "state": "state"}),
    "ledDrive": ("led_drive", {"percent": "percent"}),
}
"""The labs' names, each with the arena's command and its name for each key."""
