"""What each of NI-DAQmx's errors means for a rig, in words that give the remedy."""

import contextlib
from collections.abc import Iterator

import nidaqmx

from rigbus.errors import HardwareError, InputError

NO_WATCHDOG = -200662

_RAISE_BUFFER = "give the computer less to do, or raise `buffer_s`"
_MEANINGS = {
    (-200290, -200621, -200016, -200018): f"ran out of output samples; {_RAISE_BUFFER}",
    (-200279, -200361, -200010): "lost input samples; lower `rate_hz`, or use fewer inputs",
    (-200284, -200292, -200560): "did not move its samples in time; check its cable",
    (-50103, -200022, -89137): "is in use; close the other program that holds it, such as NI MAX",
    (-200220, -201003, -88705, -88709): "is not there; check its cable, and its name in NI MAX",
    (-200678, -200644, -200681): f"was made safe by its watchdog; {_RAISE_BUFFER}",
    (-200561,): "was given a level outside its range; narrow the output's `range`",
}
_SILENT = ("UNAVAILABLE", "DEADLINE_EXCEEDED", "CANCELLED")
_LACKED = (-200077, -200452, -89136, -200170, -200081, -200332, -200303, -89120)


@contextlib.contextmanager
def reporting(board: str, setting: str = "", remedy: str = "change it") -> Iterator[None]:
    """Turn the maker's errors into ours.

    setting: the path of the one at fault if the board lacks what is asked of it.
    """
    try:
        yield
    except nidaqmx.errors.DaqNotFoundError:
        raise HardwareError("NI's driver is not on this computer; install NI-DAQmx") from None
    except nidaqmx.errors.RpcError as error:
        if error.rpc_code.name in _SILENT:
            words = "does not answer; start it anew, or check `server`"
        else:
            words = f"refused a call ({error.description}); check `server`"
        raise HardwareError(f"the device server of {board} {words}") from error
    except nidaqmx.errors.DaqError as error:
        code, said = error.error_code, " ".join(str(error).partition("\n\nStatus")[0].split())
        if code in _LACKED and setting:
            raise InputError(f"`{setting}`: {board} cannot do that ({said}); {remedy}") from error
        meaning = next((words for codes, words in _MEANINGS.items() if code in codes), None)
        raise HardwareError(f"{board} {meaning or f'failed: {said}'} (error {code})") from error
    except nidaqmx.errors.Error as error:
        raise HardwareError(f"{board} cannot be used: {error}") from error
