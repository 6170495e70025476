"""Sweep a current step, and measure the cell's answer: `rigbus run current_steps.py --sim`."""

from rigbus import Protocol
from rigbus.commands import wait, waveform


class CurrentSteps(Protocol):
    identifier = "org.example.current-steps"
    version = "1"
    rig = "patch_rig.yaml"

    amplitude_pa: float = -40
    step_pa: float = 20
    steps: int = 5

    def default_state(self):
        return {"given_pa": [], "change_mv": []}

    def should_continue(self):
        return len(self.state.change_mv) < self.steps

    def trial(self):
        return waveform(
            "current", "pulse", pre=0.1, duration=0.3, tail=0.1, amplitude=self.amplitude_pa
        )

    def intertrial(self):
        return wait(0.2)

    def completed(self, response):
        if response.bad:  # give the same step again
            return
        inputs = response["daq/inputs"]
        before, during = inputs.between(0, 0.1)["voltage"], inputs.between(0.3, 0.4)["voltage"]
        self.state.given_pa.append(self.amplitude_pa)
        self.state.change_mv.append(during.mean() - before.mean())
        self.amplitude_pa += self.step_pa

    def draw_figure(self, figure, response):
        axes = figure.subplots()
        axes.plot(self.state.given_pa, self.state.change_mv, "o-")
        axes.set(xlabel="current (pA)", ylabel="change (mV)")
