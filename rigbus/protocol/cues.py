"""One call as cues. Plain command lists and stimulus trees share this."""

from random import Random

from rigbus.protocol import draws
from rigbus.protocol.model import Call
from rigbus.protocol.trial import Cue


def tidy(seconds: float) -> float:
    """To the nanosecond, so that 0.1 + 0.2 and 0.3 are one moment."""
    return round(seconds, 9)


def cues_of(call: Call, offset_s: float, random: Random) -> list[Cue]:
    """The call's cue, and that of its `then`."""
    params = call.params
    if call.random_frames:
        frame = call.first_frame + draws.below(call.random_frames, random)
        params = {**params, "frame_index": frame}
    cues = [Cue(call.device, call.command, params, tidy(offset_s), call.duration_s, call.line)]
    if call.then is not None:
        cues.append(Cue(call.device, call.then, {}, tidy(offset_s + call.duration_s), 0, call.line))
    return cues
