"""Make the package maketables read our results by its plug-in format."""

from __future__ import annotations

import sys
from importlib.machinery import PathFinder
from typing import Any

_EXTRACTORS = "maketables.extractors"
# Its names for our statistics.
ATTRIBUTES = {
    "N": "nobs",
    "r2": "rsquared",
    "adj_r2": "rsquared_adj",
    "r2_within": "rsquared_within",
    "se_type": "cov_type",
    "df_model": "df_model",
    "df_resid": "df_resid",
    # Its own keys are their labels: a table takes the labels of its first fit alone.
    "Factors": "n_factors",
}


def _register(extractors: Any, base: type) -> None:
    """Put an extractor for our results, and for nothing else, first in maketables' list.

    maketables 0.2 takes anything with ``params``, ``bse`` and ``pvalues`` for a statsmodels fit,
    which has no fixed effects. Its `register_extractor` appends, which comes too late.
    """
    if hasattr(extractors, "PluginExtractor") and hasattr(extractors, "_EXTRACTOR_REGISTRY"):
        ours = extractors.PluginExtractor()
        ours.can_handle = lambda model: isinstance(model, base)
        extractors._EXTRACTOR_REGISTRY.insert(0, ours)


class _RegisterOnImport:
    """Waits for the user to import maketables, which is too slow to import just in case."""

    def __init__(self, base: type) -> None:
        self._base = base

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        spec: Any = PathFinder.find_spec(name, path) if name == _EXTRACTORS else None
        if spec is not None:
            load = spec.loader.exec_module

            def load_and_register(module: Any) -> None:
                load(module)
                _register(module, self._base)

            spec.loader.exec_module = load_and_register
        return spec


def register(base: type) -> None:
    """Claim the results of this class, now or when maketables is imported."""
    _register(sys.modules.get(_EXTRACTORS), base)
    sys.meta_path.insert(0, _RegisterOnImport(base))
