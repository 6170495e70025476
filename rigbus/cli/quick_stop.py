"""The first moments of `rigbus stop`, before the command line and the bus have been imported."""

from pathlib import Path

from rigbus.rig.stop_note import BY_THE_OPERATOR, live_rigs, new_stop_id, write_stop_note


def stop_at_once(arguments: list[str]) -> None:
    """Write the stop note, if what follows `stop` plainly names one rig. The rest comes later."""
    match arguments:
        case []:
            rig = None
        case ["--rig", file]:
            rig = Path(file)
        case [option] if option.startswith("--rig="):
            rig = Path(option.removeprefix("--rig="))
        case _:
            return
    if len(rigs := live_rigs(rig)) == 1:
        for site in rigs[0]:
            write_stop_note(site, new_stop_id(), BY_THE_OPERATOR)
