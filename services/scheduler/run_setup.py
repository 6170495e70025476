"""What a run is to do, in the forms that others need: a source, a manifest, each device's stage."""

import dataclasses
import platform
from collections.abc import Callable
from importlib import metadata
from typing import Any

from rigbus import version
from rigbus.bus import values
from rigbus.bus.bus import Bus
from rigbus.protocol.experiment import Experiment
from rigbus.protocol.options import RunOptions
from rigbus.protocol.sources.compose import compose
from rigbus.protocol.trial import TrialSource
from rigbus.recording.manifest import Manifest
from rigbus.rig.programs import Layout
from rigbus.service_names import ANALYST, LOGGER, SCHEDULER, simulators_name
from rigbus.timing import TimingLimits
from rigbus.v1.bus_pb2 import Stage, Tolerance

from .progress import Progress
from .recorded_code import add_device_code
from .sources import Passive, SingleTrial

_LIBRARIES = ("pyzmq", "protobuf", "mcap", "numpy")


class RunSetup:
    """Builds a run's trial source, its manifest, and the Stage message for each device.

    experiment: None for a passive recording.
    staged_block: whether the devices should be in the present block, or between blocks.
    """

    def __init__(self, bus: Bus, progress: Progress, experiment: Experiment | None) -> None:
        self.experiment = experiment
        self.staged_block = False
        self._bus, self._progress = bus, progress
        self._layout = Layout.load(bus.site.state)
        passive = RunOptions(sim=bus.site.simulated, streaming=progress.streaming)
        self._options = experiment.options if experiment else passive
        self.speed = self._options.speed
        limits = experiment.timing if experiment else TimingLimits()
        self.tolerance = Tolerance(**dataclasses.asdict(limits)) if self.speed == 1 else None
        self.block_logging = self._options.block_logging

    def source(self, call: Callable[..., Any]) -> TrialSource:
        progress, experiment = self._progress, self.experiment
        if experiment is None:
            return Passive(
                self._bus, self._layout.trigger, lambda: bool(progress.end or progress.ending)
            )
        if progress.single is not None:
            return SingleTrial(experiment.trial(self._single_step(experiment)))
        return compose(experiment, call)

    def stage(self, device: str) -> Stage:
        progress, experiment = self._progress, self.experiment
        stage = Stage(run=progress.id, folder=progress.folder, speed=self.speed)
        stage.folder_host = self._layout.host_of(LOGGER)
        values.fill_map(stage.options, dataclasses.asdict(self._options))
        if experiment:
            stage.seed = experiment.seed
            simulators = device in (simulators_name(host.name) for host in self._layout.hosts)
            setup = experiment.setups if simulators else experiment.setups.get(device, {})
            values.fill_map(stage.setup, setup)
        if self.staged_block and device != ANALYST:
            stage.block.number, stage.block.name = progress.block, progress.block_name
        return stage

    def manifest(self) -> Manifest:
        progress, site = self._progress, self._bus.site
        versions = {"rigbus": version.RELEASE, "python": platform.python_version()}
        cards = self._bus.cards
        hosts = {n: cards[n].host for n in [SCHEDULER, LOGGER, *progress.devices] if n in cards}
        manifest = Manifest(
            id=progress.id,
            name="passive recording",
            simulated=site.simulated,
            speed=self.speed,
            options=dataclasses.asdict(self._options),
            metadata=progress.metadata,
            versions=versions | {name: metadata.version(name) for name in _LIBRARIES},
            rig={"name": self._layout.name, "file": site.rig_file, "hosts": hosts},
            plan_is_fixed=False,
        )
        if self.experiment:
            self._describe(self.experiment, manifest)
        add_device_code(self._bus, manifest)
        return manifest

    def _describe(self, experiment: Experiment, manifest: Manifest) -> None:
        manifest.name, manifest.dialect = experiment.name, experiment.dialect
        manifest.seed, manifest.stand_ins = experiment.seed, list(experiment.stand_ins)
        manifest.conditions = list(experiment.conditions)
        manifest.plan, manifest.plan_is_fixed = experiment.plan(), experiment.plan_is_fixed
        if self._progress.single is not None:
            manifest.plan = [manifest.plan[self._single_step(experiment)]]
        origins = {i.key: (i.role, i.origin) for i in experiment.inputs}
        origins[str(self._progress.experiment)] = "experiment", "made by rigbus"
        manifest.inputs = [{"key": k, "role": r, "origin": o} for k, (r, o) in origins.items()]

    def _single_step(self, experiment: Experiment) -> int:
        return [slot.condition for slot in experiment.slots].index(str(self._progress.single))
