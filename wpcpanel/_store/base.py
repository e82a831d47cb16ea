"""What the codec knows of the public classes."""

from __future__ import annotations

FORMAT = 3


class Public:
    """An object that pickles itself in the stored format. Only `Stored` derives from it."""
