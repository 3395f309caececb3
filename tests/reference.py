"""Reference answers that were computed independently of the package."""

import json
from pathlib import Path

DATA = Path(__file__).parent / "data"


def cases(name):
    return json.loads((DATA / f"{name}.json").read_text(encoding="utf-8"))
