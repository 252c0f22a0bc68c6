"""Template alignment in Numba. A pose is two complex numbers here: the centre and the u axis."""

import numba
import numpy as np
import torch
from numba import float32, uint64
from torch import Tensor

from rppg_gpu.kernels import align_rules as rules
from rppg_gpu.kernels import frames as column
from rppg_gpu.kernels.cpu.memory import array_at, prefetch
from rppg_gpu.kernels.frames import FrameBatch

# The 2 by 2 taps of every point, as four runs of POINTS.
_V, _U = np.mgrid[: rules.ROWS, : rules.COLUMNS].reshape(2, 1, -1)
_TAP_V, _TAP_U = np.mgrid[0.25:1:0.5, 0.25:1:0.5].reshape(2, -1, 1)
_TAPS_U = ((_U + _TAP_U - rules.COLUMNS / 2) * rules.SPACING).astype(np.float32).ravel()
_TAPS_V = (
    ((_V + _TAP_V - rules.ROWS / 2) * rules.SPACING + rules.CENTRE_V).astype(np.float32).ravel()
)

_compiled = numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")


def run(
    frames: FrameBatch, video: Tensor, template: Tensor, motion: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """See `rppg_gpu.kernels.align`."""
    shape = (len(video), frames.time_s.shape[1])
    poses, scores = np.empty((*shape, 4), np.float32), np.zeros(shape, np.float32)
    motion = motion.clone()
    arrays = (tensor.numpy() for tensor in (frames.table, video, template, motion))
    _align(frames.origins, *arrays, poses, scores)
    return torch.from_numpy(poses), torch.from_numpy(scores), motion


@_compiled
def _align(
    origins: np.ndarray,
    table: np.ndarray,
    video: np.ndarray,
    templates: np.ndarray,
    motions: np.ndarray,
    poses: np.ndarray,
    scores: np.ndarray,
) -> None:
    scratch = np.empty((3, len(_TAPS_U)), np.float32), np.empty(len(_TAPS_U), np.uint32)
    for face in range(len(video)):
        layout, motion = table[video[face]], motions[face]
        starts = origins[video[face], :, 0] + layout[column.CHANNELS]
        pitch, step = layout[column.CHANNELS + 1], layout[column.CHANNELS + 2]
        size = (layout[column.HEIGHT] - 1) * pitch + layout[column.WIDTH] * step
        for frame in range(poses.shape[1]):
            if frame < layout[column.FRAMES]:
                plane = (array_at(starts[frame], size, np.uint8), layout)
                _follow(plane, templates[face], motion, scratch)
                to_next_frame = starts[min(frame + 1, len(starts) - 1)] - starts[frame]
                for place in scratch[1][::3]:
                    prefetch(plane[0], place + to_next_frame)
                scores[face, frame] = motion[6]
            for part in range(4):
                poses[face, frame, part] = motion[part]


@_compiled
def _follow(plane: tuple, template: np.ndarray, motion: np.ndarray, scratch: tuple) -> None:
    """Move `motion` on by one frame."""
    last, last_axis = complex(motion[0], motion[1]), complex(motion[2], motion[3])
    guess = last + complex(motion[4], motion[5])
    centre, axis, score = _fit(plane, template, guess, last_axis, scratch)
    if score < max(motion[6] - rules.SUDDEN_DROP, rules.LOST):
        guess = _search(plane, template, last, last_axis, scratch)
        sought = _fit(plane, template, guess, last_axis, scratch)
        if sought[2] > score:
            centre, axis, score = sought
    if score < rules.LOST:
        centre, axis = last, last_axis
    motion[0], motion[1], motion[2], motion[3] = centre.real, centre.imag, axis.real, axis.imag
    motion[4], motion[5], motion[6] = (centre - last).real, (centre - last).imag, score


@_compiled
def _fit(
    plane: tuple, template: np.ndarray, centre: complex, last_axis: complex, scratch: tuple
) -> tuple[complex, complex, float]:
    axis, score = complex(float(last_axis.real), float(last_axis.imag)), 0.0
    for _ in range(rules.MAX_ITERATIONS):
        score, shift, stretch = _compare(plane, template, centre, axis, scratch)
        size = np.hypot(abs(shift), abs(stretch))
        damping = rules.LONGEST_STEP / max(size, rules.LONGEST_STEP)
        axis /= 1 + damping * stretch
        centre -= axis * damping * shift
        if size < rules.SETTLED:
            break
    growth = abs(axis / last_axis) ** 2
    return centre, axis, score if 1 / rules.GROWTH_LIMIT < growth < rules.GROWTH_LIMIT else 0.0


@_compiled
def _search(
    plane: tuple, template: np.ndarray, last: complex, axis: complex, scratch: tuple
) -> complex:
    best, best_score, reach = last, -2.0, rules.SEARCH_SIDE // 2
    for down in range(-reach, reach + 1):
        for across in range(-reach, reach + 1):
            centre = last + axis * complex(across, down) * rules.SEARCH_STEP
            score = _compare(plane, template, centre, axis, scratch)[0]
            if score > best_score:
                best, best_score = centre, score
    return best


@_compiled
def _compare(
    plane: tuple, template: np.ndarray, centre: complex, axis: complex, scratch: tuple
) -> tuple[float, complex, complex]:
    """Return the correlation at a pose, and the shift and stretch that would fit the template."""
    taps, count = _sample_taps(plane, centre, axis, scratch), rules.POINTS
    mean = float32(0)
    for point in range(count):
        taps[point] += taps[point + count] + taps[point + 2 * count] + taps[point + 3 * count]
        mean += taps[point]
    mean /= float32(count)
    energy = match = du = dv = grow = turn = float32(0)
    for point in range(count):
        value = (taps[point] - mean) * float32(0.25)
        energy += value * value
        match += value * template[0, point]
        du += value * template[1, point]
        dv += value * template[2, point]
        grow += value * template[3, point]
        turn += value * template[4, point]
    norm = np.sqrt(energy) + rules.FLAT
    return match / norm, complex(du, dv) / norm, complex(grow, turn) / norm


@_compiled
def _sample_taps(plane: tuple, centre: complex, axis: complex, scratch: tuple) -> np.ndarray:
    """Interpolate every tap. Places come first, in a loop of their own that vectorises."""
    (pixels, layout), (floats, places) = plane, scratch
    taps, across, down = floats[0], floats[1], floats[2]
    pitch, step = np.int32(layout[column.CHANNELS + 1]), np.int32(layout[column.CHANNELS + 2])
    last_x, last_y = float32(layout[column.WIDTH] - 1), float32(layout[column.HEIGHT] - 1)
    x0, y0 = float32(centre.real - 0.5), float32(centre.imag - 0.5)
    a, b, zero, one = float32(axis.real), float32(axis.imag), float32(0), float32(1)
    for tap in range(len(taps)):
        x = min(max(x0 + a * _TAPS_U[tap] - b * _TAPS_V[tap], zero), last_x)
        y = min(max(y0 + b * _TAPS_U[tap] + a * _TAPS_V[tap], zero), last_y)
        left, top = min(np.floor(x), last_x - one), min(np.floor(y), last_y - one)
        across[tap], down[tap] = x - left, y - top
        places[tap] = np.int32(top) * pitch + np.int32(left) * step

    taps[:] = 0
    right, below = uint64(step), uint64(pitch)
    for byte in range(layout[column.SAMPLE_BYTES]):
        digits, worth = pixels[byte:], float32(256**byte)
        for tap in range(len(taps)):
            place = uint64(places[tap])
            upper, lower = float32(digits[place]), float32(digits[place + below])
            upper += across[tap] * (float32(digits[place + right]) - upper)
            lower += across[tap] * (float32(digits[place + below + right]) - lower)
            taps[tap] += worth * (upper + down[tap] * (lower - upper))
    return taps
