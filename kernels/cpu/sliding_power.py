"""Sliding spectra in Numba, with the bins side by side in vector registers."""

import numba
import numpy as np
from torch import Tensor

from rppg_gpu.kernels.sliding_power import Slide, feedback


def run(signal: Tensor, slide: Slide, bins: slice) -> Tensor:
    """See `rppg_gpu.kernels.sliding_power`."""
    gain = feedback(slide.size, bins, signal.device)
    power = signal.new_empty(len(signal), slide.windows, len(gain))
    _resonate(signal.numpy(), gain.numpy(), slide.size, slide.hop, slide.first_end, power.numpy())
    return power


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _resonate(
    signal: np.ndarray, gain: np.ndarray, size: int, hop: int, first_end: int, power: np.ndarray
) -> None:
    samples = signal.shape[1]
    for row in range(len(signal)):
        state, start = np.zeros((2, len(gain))), 0  # the last two outputs, overwritten in turn
        for window in range(power.shape[1]):
            end = first_end + window * hop
            for sample in range(start, end):
                entering = signal[row, sample] if sample < samples else 0.0
                leaving = signal[row, sample - size] if 0 <= sample - size < samples else 0.0
                drive, older = np.float64(entering) - leaving, sample & 1
                for k in range(len(gain)):
                    state[older, k] = drive - state[older, k] + gain[k] * state[1 - older, k]
            for k in range(len(gain)):
                a, b = state[0, k], state[1, k]
                power[row, window, k] = max(a * (a - gain[k] * b) + b * b, 0.0)
            start = end
