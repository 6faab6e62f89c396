"""Keys and random streams that depend on what a thing is, never on when it is asked for."""

import hashlib
import json
from typing import Any

import numpy as np


def digest(*parts: Any) -> str:
    """Hash JSON-able values. Stored keys and all simulated data rest on this, so it must never change."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def stream(*parts: Any) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(int(digest(*parts), 16)))
