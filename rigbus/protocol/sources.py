"""Which sources of trials an experiment needs, and how they are stacked."""

from collections.abc import Callable
from typing import Any

from rigbus.protocol.experiment import Experiment
from rigbus.protocol.plan_source import PlanSource
from rigbus.protocol.trial import TrialSource


def compose(experiment: Experiment, call: Callable[..., Any]) -> TrialSource:
    return PlanSource(experiment)
