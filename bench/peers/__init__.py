"""Other ways to call another process, each on loopback alone.

Each module's `echo()` starts a server and gives the function that calls it.
"""

from collections.abc import Callable

Ready = Callable[[], None]
Echo = Callable[[int, str], tuple[int, str]]
