"""Whether a face blinks, which a photograph does not."""

import torch
from torch import Tensor

from rppg_gpu.dsp.filters import masked_mean, moving_mean, moving_sum
from rppg_gpu.results import SAMPLE_RATE_HZ
from rppg_gpu.signals import FACE_GRID, Traces
from rppg_gpu.traces.colours import log_level

_EYE_CELLS = slice(3 * 6 + 1, 7 * 6, 3)  # of the default grid: each eye, and the three below it
_BLINK_SAMPLES, _AROUND_SAMPLES = 3, 9
_QUIETEST = 2e-4  # relative; a frozen picture's rounding is not magnified into blinks
_STANDS_OUT = 3.1  # mean absolute deviations
_LONGEST_STARE_S = 60.0


def blinks(traces: Traces) -> Tensor:
    """Return (B,) bool from uniform traces; False without the default grid.

    A lid is redder than an eye, and on light skin brighter, so a blink flushes both eyes' cells for
    a tenth of a second. A jolt, a hand or a key frame does so to the cheeks too, and is ignored.
    """
    grid = traces.colour if traces.regions == FACE_GRID else traces.grid
    if grid is None:
        return torch.zeros_like(traces.length, dtype=torch.bool)
    red, green, blue = log_level(grid[:, :, _EYE_CELLS]).unflatten(2, (4, 2)).permute(4, 0, 2, 3, 1)
    level = 1.3 * red - 0.3 * (green + blue)
    # The eyes against the cells below them, and likewise the cheeks: (B, 2, 2, T).
    contrast, valid = level[:, ::2] - level[:, 1::2], traces.valid[:, None, None]
    brief, around = (moving_mean(contrast, valid, n) for n in (_BLINK_SAMPLES, _AROUND_SAMPLES))
    flash = brief - around
    eyes, cheeks = (flash / (masked_mean(flash.abs(), valid) + _QUIETEST)).unbind(1)

    in_view = moving_sum(traces.valid.float(), _AROUND_SAMPLES) == _AROUND_SAMPLES
    closed = in_view & (eyes.amin(1) - cheeks.abs().amin(1) > _STANDS_OUT)
    return closed.sum(1) > traces.valid.sum(1) / SAMPLE_RATE_HZ / _LONGEST_STARE_S
