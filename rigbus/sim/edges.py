"""Wires between the simulators of one process, such as from a DAQ's counter to a camera."""

from collections.abc import Callable, Sequence

EdgeListener = Callable[[Sequence[int]], object]
"""Is given the `time.perf_counter_ns` of each rising edge, in order, soon after they happen."""

_listeners: dict[str, list[EdgeListener]] = {}


def listen_for_edges(output: str, listener: EdgeListener) -> Callable[[], None]:
    """Be told of the rising edges of a named output. Returns the function that ends this.

    The output's simulator need not exist yet. It waits for `listener`, which must be quick.
    """
    _listeners.setdefault(output, []).append(listener)
    return lambda: _listeners[output].remove(listener)


def announce_edges(output: str, times_ns: Sequence[int]) -> None:
    for listener in list(_listeners.get(output, ())):
        listener(times_ns)
