"""What keeps a simulated state inside its domain."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array


def _least_move(rows: Sequence[Sequence[float]], gaps: Sequence[Any]) -> Array:
    """The shortest vector whose product with each row is that row's gap. Each row counts alike, whatever its scale."""
    matrix = np.array(rows, dtype=float)
    lengths = np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-150)
    return np.asarray(np.linalg.pinv(matrix / lengths, 1e-6) @ (np.array(gaps) / lengths))


def _projected(state: Sequence[Any], planes: Sequence[Sequence[float]]) -> Array:
    """The state, moved back to just inside each plane, `intercept + slopes @ state >= 0`, that it has crossed."""
    points = np.array(state)
    rows = [(row[0], np.array(row[1:], dtype=float)) for row in planes if any(row[1:])]
    for turn in range(100):
        inside = True
        for intercept, slopes in rows:
            distances = intercept + slopes @ points - 1e-14 * (abs(intercept) + np.abs(slopes) @ np.abs(points))
            if (outside := np.flatnonzero(distances < 0)).size:
                # In a corner each move undoes part of the last. Overshooting, more at each turn, gets out.
                overshoot = 1 + min(1e-6 * 10**turn, 1)
                gaps = overshoot * distances[outside] - 1e-14 * (
                    abs(intercept) + np.abs(slopes) @ np.abs(points[:, outside])
                )
                points[:, outside] -= np.outer(slopes / (slopes @ slopes), gaps)
                inside = False
        if inside:
            break
    return points
