"""Where the regions that move with the skin lie, for the stages that measure and weigh them.

The patches are tiles that touch. Skin that slides out of one then enters the next, and their sum
keeps still, where squares that overlap or stand apart would take it for a change of colour.
Places and lengths are in half face widths, on an average face.
"""

import numpy as np

SKIN_PATCHES = "skin_patches"
"""What the traces call these regions."""

SIDE = 0.25

_TOP_V = -1.325  # so that the rows' edges fall between brows, eyes, cheeks and lips
_TILES = np.array(
    [
        (0.0, 0.7, 0.7, 0.7, 0.7, 0.7, 0.0),
        (0.6, 0.8, 1.0, 1.0, 1.0, 0.8, 0.6),  # forehead
        (0.7, 1.2, 1.4, 1.4, 1.4, 1.2, 0.7),
        (0.0, 0.0, 0.0, 1.1, 0.0, 0.0, 0.0),  # brows
        (0.0, 0.0, 0.0, 0.8, 0.0, 0.0, 0.0),  # eyes
        (1.0, 1.1, 1.1, 0.9, 1.1, 1.1, 1.0),
        (1.2, 1.4, 1.4, 1.2, 1.4, 1.4, 1.2),  # cheeks
        (1.0, 1.2, 1.1, 0.0, 1.1, 1.2, 1.0),
        (0.0, 0.8, 0.0, 0.0, 0.0, 0.8, 0.0),  # lips
        (0.0, 0.7, 0.7, 0.7, 0.7, 0.7, 0.0),
        (0.0, 0.0, 0.7, 0.7, 0.7, 0.0, 0.0),  # chin
    ]
)
PERFUSION = _TILES[_TILES > 0]
"""The pulse's usual strength in each patch, row by row. There is no patch where it is 0."""

# Landmarks of MediaPipe Face Mesh, and their places: on the midline, and in mirrored pairs.
_MIDLINE = {10: -1.01, 9: -0.54, 168: -0.34, 2: 0.34, 0: 0.54, 17: 0.78, 152: 1.2}
_PAIRS = {
    (67, 297): (0.49, -0.97),
    (54, 284): (0.82, -0.78),
    (105, 334): (0.57, -0.6),
    (127, 356): (0.94, -0.28),
    (33, 263): (0.62, -0.31),
    (133, 362): (0.24, -0.28),
    (50, 280): (0.65, 0.14),
    (93, 323): (0.91, 0.1),
    (61, 291): (0.33, 0.62),
    (136, 365): (0.64, 0.84),
}
_REACH, _LEAST_PULL = 0.35, 1e-3  # of a landmark; further reach keeps the tiles more evenly spaced

GUIDES = (*_MIDLINE, *(landmark for pair in _PAIRS for landmark in pair))
"""The landmarks that carry the patches."""


def _blend() -> np.ndarray:
    """Fit an affine map to the guides about each patch (moving least squares)."""
    guides = [(0.0, v) for v in _MIDLINE.values()]
    guides += [(sign * u, v) for u, v in _PAIRS.values() for sign in (-1, 1)]
    row, column = _TILES.nonzero()
    centres = np.c_[(column - _TILES.shape[1] // 2) * SIDE, _TOP_V + row * SIDE]
    offset = np.array(guides) - centres[:, None]
    pull = np.exp(-np.square(offset / _REACH).sum(2, keepdims=True) / 2) + _LEAST_PULL
    terms = np.insert(offset, 0, 1, axis=2)
    weighted = (terms * pull).swapaxes(1, 2)
    return np.linalg.solve(weighted @ terms, weighted)[:, 0].astype(np.float32)


BLEND = _blend()
"""(R, G): times the places of the `GUIDES`, it gives the patches' centres."""
