"""The names in a pickle, read from its opcodes without running it."""

import pickletools
import sys


def names(stored):
    """Every (module, name) that a pickle looks up, those of the pickles nested in it too."""
    found, memo, pushed = set(), {}, [None]
    for op, arg, _ in pickletools.genops(stored):
        if op.name == "MEMOIZE" or op.name.endswith("PUT"):
            memo[len(memo) if arg is None else arg] = pushed[-1]
        elif op.name.endswith("GET"):
            pushed.append(memo[arg])
        elif op.name != "FRAME":
            if op.name.endswith("GLOBAL"):
                found.add(tuple(arg.split() if arg else pushed[-2:]))
            elif isinstance(arg, bytes) and arg.startswith(b"\x80\x04\x95") and arg.endswith(b"."):
                found |= names(arg)
            pushed.append(arg)
    return found


def foreign_names(stored):
    """Those that are neither our one function, nor Python's own, nor the user's."""
    # Importing Dask makes tblib wrap every exception that is pickled.
    own = {*sys.stdlib_module_names, "__builtin__", "stored.cases", "tblib.pickling_support"}
    return {name for name in names(stored) if name[0] not in own} - {("wpcpanel", "_restore")}
