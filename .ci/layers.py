"""Checks that each given C file includes only from its own folder and from lower layers."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

LAYERS = [
    ["base"],
    ["resp", "containers"],
    ["types"],
    ["store"],
    ["rdb"],
    ["engine"],
    ["commands", "script", "acl", "persist", "net"],
    ["replication"],
    ["server"],
]
RANK = {folder: rank for rank, folders in enumerate(LAYERS) for folder in folders}
ROOT = Path(__file__).resolve().parent.parent
PRODUCT_FILE = re.compile(r"(src|include/skerry)/([^/]+)/")
INCLUDE = re.compile(r'\s*#\s*include\s*(?:"([^"]+)"|<(skerry/[^>]+)>)')


def objection(folder: str, is_public: bool, header: str) -> str | None:
    """Says why a file of this folder may not include the header."""
    match header.split("/"):
        case ["skerry", other, _]:
            if other != folder and RANK.get(other, len(LAYERS)) >= RANK[folder]:
                return f"{other} is not in a layer below {folder}"
            return None
        case [_]:
            return "a public header must not need a private one" if is_public else None
        case _:
            return "another folder's headers come from skerry/FOLDER/"


def problems(path: Path) -> Iterator[str]:
    place = PRODUCT_FILE.match(path.resolve().as_posix().removeprefix(f"{ROOT}/"))
    if not place:
        return
    tree, folder = place.groups()
    if folder not in RANK:
        yield f"{path}:1: {folder} has no layer in .ci/layers.py"
        return
    for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), 1):
        if include := INCLUDE.match(line):
            header = include[1] or include[2]
            if why := objection(folder, tree != "src", header):
                yield f"{path}:{number}: cannot include {header}: {why}"


def main() -> int:
    found = [problem for name in sys.argv[1:] for problem in problems(Path(name))]
    for problem in found:
        print(problem)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
