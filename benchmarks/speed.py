"""Speed and memory, as ratios measured within one run.

    python benchmarks/speed.py [section ...] [--record]

It exits with 1 if a ratio is over twice as bad as in speed.json, which --record rewrites.
The peers are optional: the Python package StatsPAI, and the R package fect (set RSCRIPT if its
Rscript isn't on the path).
"""

import argparse
import json
import os
import platform
import sys

import cliffs
import limits
import numpy as np
import peers
import scale
import treatment_speed
from common import MEASURED, RECORDS, REGRESSED
from threadpoolctl import threadpool_info

SECTIONS = {
    "peers": peers.run,
    "wide": limits.wide,
    "default": limits.default,
    "holes": limits.holes,
    "cliffs": cliffs.run,
    "real": cliffs.real,
    "extras": cliffs.extras,
    "serial": cliffs.serial,
    "entities": scale.entities,
    "gaps": scale.gaps,
    "policies": scale.policies,
    "dummies": limits.dummies,
    "treatment": treatment_speed.run,
    "imports": limits.imports,
    "workers": limits.workers,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(SECTIONS)}")
    parser.add_argument("--record", action="store_true", help="keep these ratios as the record")
    args = parser.parse_args()
    chosen = args.sections or SECTIONS
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"unknown section {', '.join(unknown)}")
    blas = next(iter(threadpool_info()), {})
    print(
        f"{os.cpu_count()} cores, Python {platform.python_version()}, numpy {np.__version__}, "
        f"{blas.get('internal_api')} {blas.get('architecture')}, {blas.get('num_threads')} threads"
    )
    for name in chosen:
        SECTIONS[name]()
    if args.record:
        RECORDS.write_text(json.dumps(json.loads(RECORDS.read_text()) | MEASURED, indent=1) + "\n")
    elif REGRESSED:
        sys.exit(f"Regressed: {'; '.join(REGRESSED)}")
