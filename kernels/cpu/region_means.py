"""Region means in Numba: each square is summed in upright strips, one vector wide."""

import numba
import numpy as np
import torch
from torch import Tensor

from rppg_gpu.kernels.cpu.lanes import (
    LANES,
    add,
    filled,
    least,
    load,
    most,
    multiply,
    subtract,
    total,
)
from rppg_gpu.kernels.cpu.memory import array_at, prefetch
from rppg_gpu.kernels.frames import (
    CHANNEL_FIELDS,
    CHANNELS,
    HEIGHT,
    SAMPLE_BYTES,
    WIDTH,
    FrameBatch,
)

# For each step between a channel's samples, the column that a lane holds; far away for the lanes
# that hold another channel.
_STEP, _LANE = np.mgrid[1 : LANES + 1, :LANES]
_LANE_COLUMNS = np.where(_LANE % _STEP, -1e9, _LANE // _STEP).astype(np.float32).ravel()


def run(frames: FrameBatch, video: Tensor, pose: Tensor, cells: Tensor, first_frame: int) -> Tensor:
    """See `rppg_gpu.kernels.region_means`."""
    means = np.empty((*pose.shape[:2], len(cells), 3), np.float32)
    arrays = (tensor.numpy() for tensor in (frames.table, frames.to_rgb, video, pose, cells))
    _region_means(frames.origins, *arrays, first_frame, means)
    return torch.from_numpy(means)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _region_means(
    origins: np.ndarray,
    table: np.ndarray,
    to_rgb: np.ndarray,
    video: np.ndarray,
    pose: np.ndarray,
    cells: np.ndarray,
    first_frame: int,
    means: np.ndarray,
) -> None:
    for face in range(pose.shape[0]):
        layout, matrix, frames = table[video[face]], to_rgb[video[face]], origins[video[face]]
        for step in range(pose.shape[1]):
            frame, out = min(first_frame + step, len(frames) - 1), means[face, step]
            # The next frame is fetched meanwhile: waiting for memory takes longer than the sums.
            pair = frames[frame], frames[min(frame + (step + 1 < pose.shape[1]), len(frames) - 1)]
            if layout[SAMPLE_BYTES] == 1:
                _frame_means(pair, np.uint8, layout, matrix, pose[face, step], cells, out)
            else:
                _frame_means(pair, np.uint16, layout, matrix, pose[face, step], cells, out)


# It allocates nothing, and counting references would take longer than the sums.
@numba.njit(cache=True, error_model="numpy", _nrt=False)
def _frame_means(
    origins: tuple[np.ndarray, np.ndarray],
    sample_type: type,
    layout: np.ndarray,
    to_rgb: np.ndarray,
    pose: np.ndarray,
    cells: np.ndarray,
    means: np.ndarray,
) -> None:
    x, y, a, b = float(pose[0]), float(pose[1]), float(pose[2]), float(pose[3])
    scale, size = np.sqrt(a * a + b * b), layout[SAMPLE_BYTES]
    for channel in range(3):
        field = CHANNELS + channel * CHANNEL_FIELDS
        origin, next_origin = origins[0][channel], origins[1][channel]
        pitch, step = layout[field + 1] // size, layout[field + 2] // size
        shrink_x, shrink_y = 1 / (1 << layout[field + 3]), 1 / (1 << layout[field + 4])
        width, height = np.ceil(layout[WIDTH] * shrink_x), np.ceil(layout[HEIGHT] * shrink_y)
        count = int(height - 1) * pitch + int(width - 1) * step + 1
        samples = array_at(origin + layout[field], count, sample_type)
        plane = (pitch, step, (LANES + step - 1) // step, (next_origin - origin) // size)
        for cell in range(len(cells)):
            u, v, side = cells[cell, 0], cells[cell, 1], cells[cell, 2] * scale
            left, right = _span((x + a * u - b * v) * shrink_x, side * shrink_x, width)
            top, bottom = _span((y + b * u + a * v) * shrink_y, side * shrink_y, height)
            means[cell, channel] = _box_mean(samples, plane, left, right, top, bottom)
    for cell in range(len(cells)):
        first, second, third = means[cell, 0], means[cell, 1], means[cell, 2]
        for out in range(3):
            mixed = to_rgb[out, 0] * first + to_rgb[out, 1] * second + to_rgb[out, 2] * third
            means[cell, out] = mixed + to_rgb[out, 3]


@numba.njit(inline="always")
def _span(centre: float, side: float, limit: float) -> tuple[float, float]:
    # Written so that a NaN fails each comparison and lands inside the frame.
    side = min(side, limit) if side > 1 else 1.0
    low = centre - side / 2
    low = min(low, limit - side) if low > 0 else 0.0
    return low, min(low + side, limit)


@numba.njit(inline="always")
def _box_mean(
    samples: np.ndarray, plane: tuple, left: float, right: float, top: float, bottom: float
) -> float:
    pitch, step, strip_columns, to_next_frame = plane
    columns = load(_LANE_COLUMNS, (min(step, LANES) - 1) * LANES)
    # Loop counts depend on the size alone, not on the place, so that the processor predicts them.
    rows, span = int(bottom - top), int(right - left) + 2
    first_row, last_row = int(top), int(np.ceil(bottom)) - 1
    first_column, last_column = int(left), int(np.ceil(right)) - 1
    area_sum = 0.0
    for column in range(first_column, first_column + span, strip_columns):
        head = min(column, last_column) * step
        sums = multiply(filled(first_row - top), load(samples, head + first_row * pitch))
        for row in range(first_row, first_row + rows):
            sums = add(sums, load(samples, head + row * pitch))
            prefetch(samples, head + row * pitch + to_next_frame)
        for row in (first_row + rows, first_row + rows + 1):
            share = filled(min(max(bottom - row, 0.0), 1.0))
            sums = add(sums, multiply(share, load(samples, head + min(row, last_row) * pitch)))
        ends = least(add(columns, filled(1)), filled(right - column))
        covered = most(subtract(ends, most(columns, filled(left - column))), filled(0))
        area_sum += total(multiply(sums, covered))
    return area_sum / ((right - left) * (bottom - top))
