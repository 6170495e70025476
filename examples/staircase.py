"""Find the slowest motion that the fly follows: `rigbus run staircase.py --sim`."""

from typing import Annotated

from rigbus import Protocol, Range
from rigbus.commands import show, wait


class Staircase(Protocol):
    identifier = "org.example.staircase"
    version = "1"
    rig = "rig.yaml"
    streaming = True

    frame_rate: Annotated[int, Range(1, 500)] = 60
    reversals: int = 6
    turn_volts: float = 0.5

    def default_state(self):
        return {"step": 16, "followed": None, "reversed_at": []}

    def should_continue(self):
        return len(self.state.reversed_at) < self.reversals and self.number <= 40

    def trial(self):
        return show("patterns/grating.pat", 1.0, frame_rate=self.frame_rate)

    def intertrial(self):
        return wait(0.5)

    def completed(self, response):
        turning = response["arena/analog"].between(0.5, 1.0)["ADC0"]  # after time to react
        if response.bad or not len(turning):  # ask the same again
            return
        state, followed = self.state, bool(turning.max() > self.turn_volts)
        if state.followed not in (None, followed):
            state.reversed_at.append(self.frame_rate)
            state.step = max(state.step // 2, 1)
        state.followed = followed
        self.frame_rate = min(max(self.frame_rate + (-1 if followed else 1) * state.step, 1), 500)
