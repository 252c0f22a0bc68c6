"""Where a face and its regions lie in a picture."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from PIL import ImageDraw

from rppg_gpu.messages import Arrays
from rppg_gpu.traces.skin_patches import BLEND, GUIDES, SIDE

Colour = tuple[int, int, int]

_COLOURS = (
    *((53, 224, 255), (255, 210, 77), (255, 130, 200), (130, 235, 120)),
    *((190, 160, 255), (255, 150, 90), (235, 235, 235), (90, 220, 190)),
)
_DOT_COLOUR = (80, 255, 120)
_DOTS = 0.05  # half face widths: the radius of a lone dot; the more there are, the finer
_CORNERS = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])


def colour_of(face: int) -> Colour:
    """Give each face of a video its own colour."""
    return _COLOURS[face % len(_COLOURS)]


def is_seen(face: Arrays, frame: int) -> bool:
    """Tell whether a face was measured in a frame."""
    return frame < len(face["valid"]) and bool(face["valid"][frame])


def placed(points: np.ndarray, face: Arrays, frame: int, scale: float) -> np.ndarray:
    """Map (...,) points u + iv in the face's units to (..., 2) pixels of a scaled picture."""
    x, y, half_width, roll = face["position"][frame].tolist()
    pixels = scale * (complex(x, y) + half_width * np.exp(1j * roll) * points)
    return np.stack([pixels.real, pixels.imag], -1)


def draw_regions(
    pen: ImageDraw.ImageDraw,
    regions: Mapping[str, Any],
    face: Arrays,
    frame: int,
    scale: float,
    ink: tuple[int, ...],
) -> None:
    """Outline what was measured of a face that is seen.

    Args:
        pen: draws on the frame's picture.
        regions: the method's config of that name.
        face: its stored traces.
        frame: the frame's number.
        scale: the picture's pixels for one of the input's.
        ink: red, green, blue and perhaps opacity.
    """
    if regions["_target_"].endswith(".SkinPatches") and "landmarks" in face:
        centres = BLEND @ face["landmarks"][frame, GUIDES, :2]
        square = np.stack([_CORNERS.real, _CORNERS.imag], 1)
        outlines = scale * (centres[:, None] + SIDE / 2 * face["position"][frame, 2] * square)
    else:
        outlines = placed(_rectangles(regions), face, frame, scale)
    for corners in outlines:
        pen.polygon(corners.ravel().tolist(), outline=ink)
    draw_landmarks(pen, face, frame, scale)


def draw_landmarks(pen: ImageDraw.ImageDraw, face: Arrays, frame: int, scale: float) -> None:
    """Dot the landmarks of a face that is seen, if they were stored."""
    if "landmarks" in face:
        points = face["landmarks"][frame, :, :2] * scale
        reach = face["position"][frame, 2] * scale * _DOTS / len(points) ** 0.3
        for x, y in points.tolist():
            pen.rectangle((x - reach, y - reach, x + reach, y + reach), _DOT_COLOUR)


def _rectangles(regions: Mapping[str, Any]) -> np.ndarray:
    """Return the (N, 4) corners of the regions in the face's units, or of the face itself."""
    rows, columns, side = regions.get("rows", 1), regions.get("columns", 1), regions.get("side", 2)
    centres = np.array(regions.get("centres") or [regions.get("centre", (0, 0))]) @ [1, 1j]
    if not regions.get("pooled", True):
        v, u = np.mgrid[:rows, :columns].reshape(2, -1)
        centres = centres + side * (u - (columns - 1) / 2 + 1j * (v - (rows - 1) / 2))
        rows = columns = 1
    return centres[:, None] + side / 2 * (columns * _CORNERS.real + 1j * rows * _CORNERS.imag)
