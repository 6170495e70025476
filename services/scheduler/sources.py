"""The sources of the two kinds of run that follow no plan: one trial, and passive recording."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rigbus.bus.bus import Bus
from rigbus.bus.watch import Watcher
from rigbus.errors import InputError
from rigbus.protocol.trial import AwaitResults, Outlook, Result, Trial
from rigbus.rig.model import Trigger

_LOOK_UP_S = 0.02


class _Counting:
    """A source whose only state is how many trials it has given and been told of."""

    def __init__(self) -> None:
        self._given = self._told = 0

    def present(self, trial: Trial) -> Trial:
        return trial

    def tell(self, trial: Trial, result: Result) -> None:
        self._told += 1

    def control(self, name: str, value: Any) -> None:
        raise InputError("this run has no runtime controls")

    def outlook(self) -> Outlook:
        return Outlook()

    def take_decisions(self) -> list[dict[str, Any]]:
        return []

    def state(self) -> Any:
        return [self._given, self._told]

    def restore(self, state: Any) -> None:
        self._given, self._told = state


class SingleTrial(_Counting):
    """A source that gives one trial."""

    def __init__(self, trial: Trial) -> None:
        super().__init__()
        self._trial = replace(trial, step=0)

    def next_trial(self) -> Trial | None:
        self._given += 1
        return self._trial if self._given == 1 else None

    def outlook(self) -> Outlook:
        return Outlook(0, 0.0) if self._given else Outlook(1, self._trial.duration_s)


class Passive(_Counting):
    """A source that gives a trial for each trigger that comes while none is playing."""

    def __init__(self, bus: Bus, trigger: Trigger | None, over: Callable[[], bool]) -> None:
        super().__init__()
        self._trigger, self._over = trigger, over
        self._watcher = Watcher(bus, trigger.source, trigger.stream) if trigger else None
        self._deaf_until_ns = 0
        if self._watcher:
            self._watcher.wait_until_subscribed()

    def next_trial(self) -> Trial | AwaitResults | None:
        if self._given > self._told:
            return AwaitResults.RESULTS
        while not self._over():
            if self._trigger is None or self._watcher is None:
                time.sleep(_LOOK_UP_S)
            elif record := self._watcher.get(_LOOK_UP_S):
                if (time_ns := record.time_ns + record.clock_offset_ns) < self._deaf_until_ns:
                    continue
                self._given += 1
                seen, length_s = {"trigger_ns": time_ns}, self._trigger.duration_s
                self._deaf_until_ns = time_ns + round(length_s * 1e9)
                trial = Trial("block", "passive", self._given, "passive", (), length_s)
                return replace(trial, parameters=seen, began_ns=time_ns)
        if self._watcher:
            self._watcher.close()
            self._watcher = None
        return None
