"""A few bins of the spectra of windows that overlap almost wholly."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from rppg_gpu.kernels.dispatch import implementation

TOLERANCE = 1e-4


class Slide(NamedTuple):
    """W windows of `size` samples, `hop` apart. The first ends before sample `first_end`."""

    size: int
    hop: int
    first_end: int
    windows: int


def sliding_power(signal: Tensor, slide: Slide, bins: slice) -> Tensor:
    """Return the squared DFT magnitudes of untapered windows, with zeros beyond the signal's ends.

    An FFT would read each sample once per window. The compiled forms read it twice in all: each
    bin is a resonator (Goertzel's) that a sample drives as it enters, and cancels as it leaves.

    Args:
        signal: (B, T) float32.
        slide: the windows; `first_end` is above 0.
        bins: F consecutive bins of a one-sided DFT as long as a window.

    Returns:
        (B, W, F) float32.
    """
    return implementation("sliding_power", signal.device)(signal.contiguous(), slide, bins)


def feedback(size: int, bins: slice, device: torch.device) -> Tensor:
    """Return the (F,) coefficients of the resonators, in float64 since they never forget."""
    number = torch.arange(bins.start, bins.stop, device=device, dtype=torch.float64)
    return 2 * torch.cos(2 * torch.pi / size * number)


def examples(device: torch.device) -> list[tuple[Any, ...]]:
    """Return windows that overlap, that leave gaps, and that reach past both ends."""
    generator = torch.Generator().manual_seed(0)
    return [
        (torch.randn(rows, samples, generator=generator).to(device), slide, bins)
        for rows, samples, slide, bins in (
            (3, 61, Slide(23, 4, 15, 14), slice(2, 9)),
            (2, 40, Slide(6, 9, 11, 4), slice(0, 4)),
            (1, 5, Slide(16, 3, 10, 1), slice(3, 4)),
        )
    ]
