"""The rate as the highest bin of each window's spectrum."""

from dataclasses import dataclass

from rppg_gpu.rate.spectral import SpectralStage
from rppg_gpu.signals import Pulse, Rates


@dataclass(frozen=True)
class HighestPeak(SpectralStage):
    """Maximum peak selection, on untapered and unpadded windows of the first wave."""

    def __call__(self, pulse: Pulse) -> Rates:
        """Filter the pulse and read its rate."""
        wave = self.filtered(pulse.wave[:, :1], pulse)
        rate_bpm = self.band(pulse).peak_bpm(self.power(wave, pulse)[:, 0])
        return self.rates(wave[:, 0], rate_bpm, self.answerable(pulse), pulse)
