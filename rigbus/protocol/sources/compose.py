"""Which sources of trials an experiment needs, and how they are stacked."""

from collections.abc import Callable
from typing import Any

from rigbus.protocol.experiment import Experiment
from rigbus.protocol.order import has_flow_control
from rigbus.protocol.sources.flow import FlowSource
from rigbus.protocol.sources.plan import PlanSource
from rigbus.protocol.sources.repeats import RepeatingSource
from rigbus.protocol.trial import TrialSource


def compose(experiment: Experiment, call: Callable[..., Any]) -> TrialSource:
    if experiment.program and experiment.options.only is None:
        from rigbus.protocol.sources.program import ProgramSource

        return ProgramSource(experiment, call)
    plan = FlowSource(experiment) if has_flow_control(experiment.order) else PlanSource(experiment)
    return RepeatingSource(experiment, plan)
