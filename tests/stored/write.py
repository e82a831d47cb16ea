"""Freeze the cases as the installed wpcpanel stores them, each with what it shows.

In ``tests/``, run ``python -m stored.write FILE [CASE ...]``.
"""

import lzma
import pickle
import sys
import warnings
from pathlib import Path

from stored.cases import build, new_data
from stored.plain import shown

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    objects, tables = build(), new_data()
    objects = {name: objects[name] for name in sys.argv[2:] or objects}
    # Pickled first, since showing an object fills its caches.
    pickles = {name: pickle.dumps(value, protocol=4) for name, value in objects.items()}
    cases = {name: (pickles[name], shown(objects[name], tables.get(name))) for name in objects}
    Path(sys.argv[1]).write_bytes(lzma.compress(pickle.dumps(cases, protocol=4)))
