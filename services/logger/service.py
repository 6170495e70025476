"""The logger's commands.

It needs nothing of its own after a restart: the scheduler tells it the run again, and the run's
files say where each source goes on.
"""

import json
from datetime import datetime
from pathlib import Path
from typing import Any

from rigbus.bus.description import command, query
from rigbus.bus.priority import give_way
from rigbus.bus.service import Identity, Service
from rigbus.bus.site import Site
from rigbus.errors import RigbusError
from rigbus.files import delete_file, write_problem
from rigbus.recording.lost_folder import keep_spare, spare_path
from rigbus.recording.manifest import MANIFEST, Manifest
from rigbus.recording.writer import RunWriter, refuse_unless_free

from .spool_reader import SpoolReader


def serve(site: Site, identity: Identity) -> Service:
    give_way()
    service = Service(site, identity)
    logger = Logger(service)
    service.offer_methods(logger)
    service.join()
    service.serve()
    logger.release()
    return service


class Logger:
    """Writes every service's records into the run's folder."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._reader: SpoolReader | None = None

    @query
    def check_folder(self, folder: str) -> None:
        """Refuse a folder that cannot be written, or that holds a run."""
        refuse_unless_free(Path(folder))

    @query
    def next_folder(self, data: str, name: str, fly: str | None = None) -> dict[str, str]:
        """A free `folder` under `data`, by date and animal, and that animal's name as `fly`."""
        from rigbus.metadata import next_fly_name, run_folder

        now = datetime.now()
        fly = fly or next_fly_name(Path(data), now)
        refuse_unless_free(folder := run_folder(Path(data), fly, name, now))
        return {"folder": str(folder), "fly": fly}

    @query
    def manifest(self, folder: str) -> dict[str, Any]:
        """What a run's folder says of itself, without its plan."""
        return vars(Manifest.read(Path(folder))) | {"plan": None}

    @command
    def create_run(self, folder: str, manifest: bytes) -> None:
        """Make a run's folder, unless this very run has made it."""
        self.release()  # The trouble of a run that could not be closed is not this run's.
        wanted, path = Manifest.from_dict(json.loads(manifest)), Path(folder)
        if not ((path / MANIFEST).exists() and Manifest.read(path).id == wanted.id):
            site = self._service.bus.site
            wanted.rig["state"] = site.state
            inputs = {entry["key"]: site.file(entry["key"]) for entry in wanted.inputs}
            keep_spare(site.state, path, wanted)
            try:
                RunWriter.create(path, wanted, inputs).release()
            except OSError as error:
                delete_file(spare_path(site.state, wanted.id))
                raise RigbusError(write_problem(path, error)) from None

    @query
    def record(
        self, run: str, folder: str, sources: list[str], ending: list[str] | None = None
    ) -> dict[str, Any]:
        """Record a run, or go on doing so; with a status and a reason, close it.

        Returns whether it is `closed`, and the rig time `until_ns` up to which all is on disk.
        """
        if self._reader is None or self._reader.run != run:
            self.release()
            self._reader = SpoolReader(self._service, Path(folder), run, sources)
        if ending:
            self._reader.end(*ending)
        if lost := self._reader.lost:
            raise RigbusError(lost)
        return {"closed": self._reader.closed, "until_ns": self._reader.until_ns}

    def release(self) -> None:
        if self._reader:
            self._reader.abandon()
            self._reader = None
