"""Rebuild the shipped weights from public data: `python scripts/rebuild_models.py DATA [NAME...]`.

DATA holds the files that docs/methods/models.md lists. All models take about two hours on one
core with bfloat16. The same command resumes a rebuild that was stopped.
"""

import argparse
import importlib
import json
from pathlib import Path

from rebuild.shared import Rebuild

from pepcast.models.store import SHIPPED, save_model

NAMES = ("fragment", "rt", "mobility", "precursor", "cleavage", "cleavage_lysc")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*", default=NAMES, help=", ".join(NAMES))
    parser.add_argument("-o", "--output", type=Path, default=SHIPPED)
    parser.add_argument("--logs", type=Path, default=Path("build/rebuild"))
    parser.add_argument("--effort", type=float, default=1.0, help="share of the epochs to run")
    arguments = parser.parse_args()
    for name in arguments.names:
        recipe = importlib.import_module(f"rebuild.{name}")
        job = Rebuild(arguments.data, arguments.output, arguments.logs / name, arguments.effort)
        model = recipe.build(job)
        save_model(model, arguments.output, name)
        print(name, json.dumps(model.card.held_out, indent=1), flush=True)


if __name__ == "__main__":
    main()
