"""Which of a protocol's devices a host will start, going by its own rig file alone.

A request is judged by what its driver would do with its settings, never by what it declares. Paths
in it are another computer's, and are replaced by those of the code that was found here.
"""

from dataclasses import replace
from pathlib import Path

from rigbus.bus.site import Site
from rigbus.errors import InputError
from rigbus.files import check_key, key_of, safe_name
from rigbus.rig.model import DeviceSpec
from rigbus.rig.programs import Layout, executables_in, texts_in
from rigbus.service_names import ARENA, CONSOLE, SIMULATORS

from .allowed_code import AllowedCode, Module

_INTERPRETERS = ("matlab", "octave")


class Policy:
    """Admits or refuses the devices that a protocol asks one host to start."""

    def __init__(self, site: Site, layout: Layout) -> None:
        self._host = host = next(host for host in layout.hosts if host.name == site.host)
        self._executables = layout.executables
        self._code = AllowedCode(tuple(map(Path, host.code)), host.packages)
        everywhere = (p for each in layout.hosts for p in layout.programs(each.name, True))
        self._taken = {CONSOLE, *(program.name.lower() for program in everywhere)}

    def admit(self, spec: DeviceSpec) -> DeviceSpec:
        """The device as it is to be started. Raises InputError if it may not be."""
        if spec.name != safe_name(spec.name):
            raise InputError(f"'{spec.name}' cannot be the name of a device")
        if spec.name.lower() in self._taken:
            raise InputError(f"the name '{spec.name}' is in use by the rig; rename the plugin")
        if self._host.accept_code:
            return spec
        try:
            return self._confined(spec)
        except InputError as error:
            raise InputError(
                f"host '{self._host.name}' will not start '{spec.name}': {error}. Or give it "
                "`accept_code: true`. Only the rig file on that host counts, as of its `rigbus up`."
            ) from None

    def _confined(self, spec: DeviceSpec) -> DeviceSpec:
        if spec.driver in (ARENA, SIMULATORS):
            raise InputError(f"only a rig file may start the driver '{spec.driver}'")
        self._check_settings(spec)
        settings = dict(spec.settings)
        if spec.driver == "class":
            module = self._module(
                spec, str(settings.get("module")), str(settings.get("class_name"))
            )
            settings["folder"] = module.folder and str(module.folder)
        elif ":" in spec.driver:
            name, _, class_name = spec.driver.partition(":")
            module = self._module(spec, name, class_name)
        else:
            if spec.driver == "script":
                settings["path"] = str(self._identical_script(str(settings.get("file"))))
            for key in spec.files:
                self._identical_script(key)
            return replace(spec, settings=settings, imports=(), folders=())
        folders = (str(module.folder),) if module.folder else ()
        return replace(spec, settings=settings, files=(), imports=(module.name,), folders=folders)

    def _check_settings(self, spec: DeviceSpec) -> None:
        programs = list(executables_in(spec.settings))
        if spec.driver == "script":
            programs += filter(None, map(spec.settings.get, _INTERPRETERS))
        for program in programs:
            if program not in self._executables:
                raise InputError(
                    f"its rig file does not name the program {program}; set that under `plugins:`"
                )
        for _, text in texts_in(spec.settings):
            if text.lower().startswith("spy://"):  # pyserial's, which writes to any file
                raise InputError("only a rig file may name a spy:// port")

    def _module(self, spec: DeviceSpec, name: str, class_name: str) -> Module:
        if (module := self._code.module(name)) is None:
            raise InputError(
                f"the module '{name}' is not in its `code:` folders ({self._folders}) or "
                "`packages:`; copy it to one, or install and list it"
            )
        if not self._code.defines(module, class_name):
            raise InputError(
                f"{module.source} defines no class '{class_name}'; name the module that does"
            )
        if any(key != key_of(module.source.name, module.source) for key in spec.files):
            raise InputError(f"its {module.source} differs from the protocol's; copy it again")
        return module

    def _identical_script(self, key: str) -> Path:
        """This host's identical copy of a protocol's script. Raises InputError if it has none.

        A recording holds the copy that travelled, so only the very same may stand for it.
        """
        if script := self._code.identical_script(check_key(key)):
            return script
        if other := next(self._code.namesakes(key), None):
            raise InputError(f"its {other} differs from the protocol's; copy it again")
        raise InputError(
            f"{key.partition('/')[2]} is not in its `code:` folders ({self._folders}); "
            "copy it to one"
        )

    @property
    def _folders(self) -> str:
        return ", ".join(self._host.code) or "it has none"
