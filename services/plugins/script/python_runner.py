"""The process in which a user's Python script runs: `python_runner.py COPY PATH RESULT`.

COPY holds the source, and PATH is where its author keeps it. What it returns goes to the file
RESULT as JSON. A failure is the last line of output.
"""

import ast
import inspect
import json
import os
import sys
import types
from pathlib import Path
from typing import Any

from rigbus.user_code import explain


def run(source: bytes, path: Path, params: dict[str, Any]) -> Any:
    """Call the function that is named like the file. If there is none, the file is the program."""
    tree = ast.parse(source, str(path))
    has_function = any(isinstance(n, ast.FunctionDef) and n.name == path.stem for n in tree.body)
    module = types.ModuleType(path.stem if has_function else "__main__")
    vars(module).update(__file__=str(path), params=params)
    sys.modules[module.__name__] = module
    sys.argv = [str(path)]
    sys.path.insert(0, str(path.parent))
    exec(compile(tree, str(path), "exec"), vars(module))
    if not has_function:
        return None
    function = getattr(module, path.stem)
    return function(params) if inspect.signature(function).parameters else function()


def _as_json(result: Any) -> str:
    try:
        return json.dumps(result, default=lambda value: value.tolist())
    except (AttributeError, TypeError, ValueError):
        return json.dumps(repr(result))


def main(copy: Path, path: Path, result_file: Path) -> int:
    try:
        result = run(copy.read_bytes(), path, json.loads(os.environ["RIGBUS_PARAMS"]))
    except KeyboardInterrupt:
        return 1
    except (Exception, SystemExit) as error:
        if isinstance(error, SystemExit) and not error.code:
            return 0
        print("\n" + " ".join(explain(error).splitlines()), file=sys.__stderr__)
        return 1
    result_file.write_text(_as_json(result), encoding="utf-8")
    return 0


if __name__ == "__main__":
    sys.exit(main(*map(Path, sys.argv[1:])))
