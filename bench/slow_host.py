"""A display's length, and the dark time after it, on a G4 Host that takes 5 ms over each command.

The Host counts in tenths of a second, so half of the displays have a length that rigbus must end
by its own clock. The script sends the Conductor's sequence without its pause.
"""

from pathlib import Path

from bench.children import worker
from bench.dark_time import conduct, lit_and_dark
from bench.g4_script import lay_out
from bench.rigs import display, g4_simulator, rig_up
from bench.rounds import Spread, as_data, interleave, spreads
from bench.rows import Effort, Row

_REPLY_MS = 5
_LENGTHS_S = (0.1, 0.15)


def measure(effort: Effort, scratch: Path) -> list[Row]:
    rounds, pairs = effort.pick((3, 10), (1, 10))
    lengths_s = _LENGTHS_S * pairs
    with (
        g4_simulator(reply_ms=_REPLY_MS) as arena,
        g4_simulator(reply_ms=_REPLY_MS) as other_arena,
        rig_up(scratch, arena=arena) as rig,
        worker() as process,
    ):
        protocol = rig.protocol([[display(length_s)] for length_s in lengths_s])
        root = lay_out(scratch / "script", scratch / "patterns" / "stripe.pat")

        def script() -> None:
            process.submit(conduct, other_arena.port, root, len(lengths_s), 0.0).result()

        contenders = {
            "rigbus": lambda: lit_and_dark(arena, len(lengths_s), lambda: rig.run(protocol)),
            "script": lambda: lit_and_dark(other_arena, len(lengths_s), script),
        }
        turns = interleave(contenders, rounds)
    by_host, by_us = (
        Spread.of([abs(s - length_s) for s in lit[place::2]] for lit, _ in turns["rigbus"])
        for place, length_s in enumerate(_LENGTHS_S)
    )
    dark = spreads({name: [gaps for _, gaps in each] for name, each in turns.items()})
    extra_s = dark["rigbus"].median - dark["script"].median
    return [
        Row(
            f"Error in a display's length, if the Host takes {_REPLY_MS} ms over a command",
            f"{by_host} if the Host ends it, {by_us} if rigbus does",
            "median under 1 ms",
            max(by_host.median, by_us.median) < 1e-3,
            data=as_data({"by the Host": by_host, "by rigbus": by_us}),
        ),
        Row(
            "Dark time between trials on that Host",
            f"{dark['rigbus']}: {extra_s * 1e3:+.1f} ms",
            "at most 2 ms more",
            extra_s <= 2e-3,
            beside=f"the Conductor's sequence without its pause {dark['script']}",
            data=as_data(dark),
        ),
    ]
