"""Colour traces and pulses of a known rate, made without any video."""

import numpy as np
import torch
from torch.nn.utils.rnn import pad_sequence

from rppg_gpu import traces
from rppg_gpu.signals import Pulse
from rppg_gpu.traces import FaceTrace

SKIN_RGB = np.array([190.0, 140.0, 115.0])
BLOOD_RGB = np.array([0.33, 0.77, 0.53])


def face_trace(rate_bpm=72.0, duration_s=30.0, fps=30.0, regions=1, noise=0.03, seed=0):
    """A still face whose colour falls by 0.3% in green with each beat; noise is in grey levels."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(round(duration_s * fps)) / fps
    phase = 2 * np.pi * rate_bpm / 60 * time_s
    volume = np.sin(phase) + 0.25 * np.sin(2 * phase - 0.8)
    colour = SKIN_RGB * (1 - 0.004 * volume[:, None, None] * BLOOD_RGB)
    position = np.array([320.0, 240.0, 70.0, 0.0]) + rng.normal(0, 1e-3, (len(time_s), 4))
    return FaceTrace(
        colour=(colour + rng.normal(0, noise, (len(time_s), regions, 3))).astype(np.float32),
        background=rng.normal(100, noise, (len(time_s), 3)).astype(np.float32),
        position=position.astype(np.float32),
        time_s=time_s,
        valid=np.ones(len(time_s), bool),
    )


def uniform(*faces):
    """Batch and resample faces, as the engine does before the pulse stage."""
    return traces.uniform(faces)


def pulse_of(waves, motions=None, sample_rate_hz=30.0):
    """Pad lists of (T,) or (C, T) waves and of (M, T) motions into a `Pulse`."""

    def padded(rows):
        rows = [torch.tensor(np.atleast_2d(row).T, dtype=torch.float32) for row in rows]
        return pad_sequence(rows, batch_first=True).transpose(1, 2)

    length = torch.tensor([np.shape(wave)[-1] for wave in waves])
    motions = motions or [np.zeros((2, samples)) for samples in length]
    valid = torch.arange(length.max()) < length[:, None]
    return Pulse(padded(waves), padded(motions), valid, length, sample_rate_hz)
