"""A launcher that starts nothing, and writes results whose rates and speed-ups are known.

It takes the rank count and then the command. `script.json`, in the current directory, lists how the next
calls end; `calls.jsonl` gets the words of each.
"""

import json
import math
import os
import signal
import sys
import tomllib
from pathlib import Path

ranks, words = int(sys.argv[1]), sys.argv[2:]
case = tomllib.loads(Path(words[words.index("run") + 1]).read_text())
output = Path(words[words.index("--output") + 1])
with open("calls.jsonl", "a") as calls:
    print(json.dumps(words), file=calls)
script = json.loads(Path("script.json").read_text())
Path("script.json").write_text(json.dumps(script[1:]))
turn = script[0] if script else {}

if "signal" in turn:
    os.kill(os.getppid(), turn["signal"])
    signal.pause()
if "crash" in turn:
    sys.exit(turn["crash"])

mesh, status = case["mesh"], turn.get("status", "converged")
dimension = len(mesh.get("cells", "xy"))
cells = math.prod(mesh.get("cells", [5])) * 2 ** (dimension * mesh["refine"])
size, degree = cells ** (-1 / dimension), case["fields"]["u"]["degree"]
in_time = case["time"]["step"] ** 2 if "time" in case else 1
seconds = {"compile": 7.0, "setup": 1.0 * cells, "solve": 3.0 * cells / ranks * turn.get("slow", 1), "output": 0.5}
summary = {
    "status": status,
    "ranks": turn.get("ranks", ranks),
    "cells": cells,
    "dofs": 4 * cells,
    "report": turn.get("report", {}),
    "errors": {"u": {"l2": size ** (degree + 1) * in_time, "h1": size**degree * in_time}},
    "linear_iterations": 6 * turn.get("steps", 2),
    "steps": [{"residuals": [1, 0.1, 0], "linear_iterations": 6}] * 2,
    "seconds": seconds | {"total": sum(seconds.values())},
}
output.mkdir(exist_ok=True)
(output / "report.csv").write_text("step\n" + "1\n" * turn.get("steps", 2))
if status == "stopped":
    (output / "checkpoint.parsolve").touch()
(output / "summary.json").write_text(json.dumps(summary))
sys.exit({"converged": 0, "diverged": 3, "stopped": 75}[status])
