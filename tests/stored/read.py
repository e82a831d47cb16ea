"""Check a file of `stored.write`, from any environment: ``python -m stored.read FILE``."""

import lzma
import pickle
import re
import sys
import warnings
from pathlib import Path

from stored.cases import ARROW, new_data
from stored.plain import differences, shown


def read(path):
    """Each case's pickle, and what it showed when it was saved."""
    return pickle.loads(lzma.decompress(Path(path).read_bytes()))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cases, tables, found = read(sys.argv[1]), new_data(), []
    for name, (stored, expected) in cases.items():
        found += differences(shown(pickle.loads(stored), tables.get(name)), expected, name)
    if not ARROW:  # Arrow's labels then take the nearest dtype
        found = [line for line in found if not re.match(r".*arrow.*/(dtype|header): ", line)]
    print(*found[:20], f"{len(cases)} pickles opened, with {len(found)} differences.", sep="\n")
    sys.exit(bool(found))
