import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st

from rppg_gpu.kernels.sliding_power import Slide, sliding_power

sizes = st.integers(1, 40)


def by_numpy(signal, slide, bins):
    ends = slide.first_end + slide.hop * np.arange(slide.windows)
    padded = np.pad(signal.double().numpy(), (slide.size, ends[-1]))
    return np.abs(np.fft.rfft([padded[end : end + slide.size] for end in ends])[:, bins]) ** 2


@given(sizes, st.builds(Slide, sizes, sizes, sizes, sizes))
def test_every_bin_matches_numpy(samples, slide):
    signal = torch.randn(samples, generator=torch.Generator().manual_seed(samples))
    bins = slice(0, slide.size // 2 + 1)
    found = sliding_power(signal[None], slide, bins)[0]
    np.testing.assert_allclose(found, by_numpy(signal, slide, bins), rtol=1e-5, atol=1e-6)


def test_a_huge_jolt_leaves_no_trace_ten_hours_later():
    signal = torch.randn(10 * 3600 * 30, generator=torch.Generator().manual_seed(0))
    signal[:600] *= 1e5
    slide, bins = Slide(512, len(signal) - 512, 512, 2), slice(9, 57)
    found = sliding_power(signal[None], slide, bins)[0]
    np.testing.assert_allclose(found, by_numpy(signal, slide, bins), rtol=1e-3)
