"""Sliding spectra as one Triton launch, a program per signal and block of bins."""

import triton
import triton.language as tl
from torch import Tensor

from rppg_gpu.kernels.sliding_power import Slide, feedback

_BLOCK = 64


def run(signal: Tensor, slide: Slide, bins: slice) -> Tensor:
    """See `rppg_gpu.kernels.sliding_power`."""
    (rows, samples), gain = signal.shape, feedback(slide.size, bins, signal.device)
    power = signal.new_empty(rows, slide.windows, len(gain))
    grid = (rows, triton.cdiv(len(gain), _BLOCK))
    _resonate[grid](signal, gain, power, samples, len(gain), *slide, _BLOCK, num_warps=2)
    return power


@triton.jit(do_not_specialize=["samples", "bins", "size", "hop", "first_end", "windows"])
def _resonate(
    signal: tl.tensor,
    gains: tl.tensor,
    power: tl.tensor,
    samples: int,
    bins: int,
    size: int,
    hop: int,
    first_end: int,
    windows: int,
    BLOCK: tl.constexpr,
) -> None:
    row, index = tl.program_id(0).to(tl.int64), tl.program_id(1) * BLOCK + tl.arange(0, BLOCK)
    gain, origin = tl.load(gains + index, index < bins, 0.0), signal + row * samples
    now, before = tl.zeros([BLOCK], tl.float64), tl.zeros([BLOCK], tl.float64)
    for window in range(windows):
        end = first_end + window * hop
        for sample in range(tl.where(window > 0, end - hop, 0), end):
            drive = _at(origin, sample, samples) - _at(origin, sample - size, samples)
            now, before = drive - before + gain * now, now
        energy = tl.maximum(now * (now - gain * before) + before * before, 0.0)
        tl.store(power + (row * windows + window) * bins + index, energy, index < bins)


@triton.jit
def _at(origin: tl.tensor, sample: tl.tensor, samples: int) -> tl.tensor:
    return tl.load(origin + sample, (sample >= 0) & (sample < samples), 0.0).to(tl.float64)
