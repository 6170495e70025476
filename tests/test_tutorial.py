"""The tutorial works word for word, from `init` to the figure."""

import re
import shlex

from support.console import Api
from support.rigs import EXAMPLES, rigbus, until

TEXT = (EXAMPLES.parent / "docs" / "tutorial.md").read_text()
STEPS = re.findall(r"(?<!not run -->\n)^```(sh|diff)\n(.*?)^```", TEXT, re.DOTALL | re.MULTILINE)


def run_a_fly_from_the_console(said):
    api = Api(re.search(r"Console: (\S+)", said)[1])
    api.post("load", protocol="protocol.yaml", options={"speed": 10, "streaming": True})
    assert api.get("preview?condition=cw_50")["arena"]["film"].startswith("data:image/gif")
    api.post("start", metadata={"fly_genotype": "w1118"})
    assert until(lambda: api.get("status")["last_run"])["status"] == "completed"


def test_the_tutorial_leads_to_a_figure_of_three_flies(tmp_path):
    here = tmp_path
    try:
        for language, text in STEPS:
            if language == "diff":
                old, new = (line[1:] for line in text.splitlines())
                protocol = (here / "protocol.yaml").read_text()
                assert old in protocol
                (here / "protocol.yaml").write_text(protocol.replace(old, new))
                continue
            for program, *arguments in map(shlex.split, text.splitlines()):
                if program == "cd":
                    here /= arguments[0]
                elif arguments[0] == "up":
                    run_a_fly_from_the_console(rigbus(*arguments, cwd=here).said)
                else:
                    assert program == "rigbus"
                    rigbus(*arguments, cwd=here)
    finally:
        rigbus("down", "--rig", "rig.yaml", cwd=here, exits=None)
    assert (here / "look.png").stat().st_size
    figure = (here / "groups.html").read_text()
    assert "3 animals" in figure and "cw_50 / ccw_50" in figure
