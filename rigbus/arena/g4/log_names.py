"""What the G4 Host calls commands in its log, as far as the labs' processing looks for them."""

START = "Start-Display"
STOP = "Stop-Display"
SET_PATTERN = "Set Pattern ID"
SET_MODE = "Set Control Mode"
COMBINED = "Set control mode, pattern id, pattern function id, ao function id, frame rate"

TRIAL_MARKER = 1
"""The class of the sync-log entries whose value is a trial's number."""


def is_start(name: str) -> bool:
    """Whether a logged command starts a display."""
    return name.lower() in (START.lower(), COMBINED.lower())
