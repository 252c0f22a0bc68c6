"""What would most likely help a recording in which no pulse was found."""

import numpy as np

from rppg_gpu.traces import FaceTrace, seen_s

# What a good recording has. The advice is about whichever a clip falls furthest short of.
_SEEN_S = 20.0
_FACE_WIDTH_PX = 100.0
_GREEN_LEVEL = 70.0
_HEADROOM_LEVELS = 20.0
_HALF_WIDTHS_PER_S = 0.25
_EVERY = 6  # frames: speed is measured over these, which leaves a tracker's jitter out
_LESS_COMPRESSION = "record with less compression"


def advice(face: FaceTrace) -> str:
    """Name the change with the best chance, and compression first where it may be to blame."""
    kept = np.flatnonzero(face.valid)[::_EVERY]
    if not np.ptp(face.colour[kept], axis=0).any():
        return "the picture never changes"
    colour = np.median(face.colour[kept], axis=(0, 1))
    shortfalls = {
        _LESS_COMPRESSION: 1.0,
        "record for 30 s or more": _SEEN_S / max(seen_s(face), 1.0),
        "put more light on the face": _GREEN_LEVEL / max(colour[1], 1.0),
        "lower the exposure, since the skin is near white": _HEADROOM_LEVELS
        / max(255 - colour.max(), 1.0),
    }
    # A table of traces has no positions.
    if len(kept) > 1 and (half_width_px := np.median(face.position[kept, 2])) > 0:
        moved_px = np.linalg.norm(np.diff(face.position[kept, :2], axis=0), axis=1)
        speed = np.mean(moved_px / np.diff(face.time_s[kept])) / half_width_px
        shortfalls["keep the head and the camera still"] = speed / _HALF_WIDTHS_PER_S
        shortfalls["bring the face closer to the camera"] = _FACE_WIDTH_PX / (2 * half_width_px)
    worst = max(shortfalls, key=shortfalls.__getitem__)
    # A codec that predicts frames loses more pulses than movement or dim light do.
    is_predicted = face.key_frame is not None and 0 < face.key_frame.mean() < 1
    is_second = is_predicted and worst != _LESS_COMPRESSION
    return f"{_LESS_COMPRESSION}, or {worst}" if is_second else worst
