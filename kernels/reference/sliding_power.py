"""Sliding spectra in torch, by one FFT for each window."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from rppg_gpu.kernels.sliding_power import Slide


def run(signal: Tensor, slide: Slide, bins: slice) -> Tensor:
    """See `rppg_gpu.kernels.sliding_power`."""
    last_end = slide.first_end + (slide.windows - 1) * slide.hop
    padded = pad(signal, (slide.size, max(0, last_end - signal.shape[1])))
    frames = padded[:, slide.first_end : last_end + slide.size].unfold(1, slide.size, slide.hop)
    return torch.fft.rfft(frames)[..., bins].abs().square()
