"""Measure the default method's variability and breathing against references.

    python benchmarks/vitals.py DATA --still SIMULATED/scenarios

DATA holds bidmc/ and ubfc/. The simulated folder is one that `simulated_sets.py` or
`rppg-gpu simulate` wrote. Its still clips are held to the bar, and any others show what is given
where the face or the light moves. The exit status is 1 if a bar is missed.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from scipy import ndimage, signal

from rppg_gpu import analyze
from rppg_gpu.config import make_plan
from rppg_gpu.engine.method import Method
from rppg_gpu.results import SAMPLE_RATE_HZ, Result
from rppg_gpu.signals import Traces
from rppg_gpu.traces import FaceTrace, as_pulse, resampled, stacked
from rppg_gpu.vitals.variability import variability

AVNN_BAR_MS = 5.0
BREATHING_BAR_BPM = 1.0
SPREADS = ("avnn_ms", "sdnn_ms", "rmssd_ms")

_BIDMC_HZ = 125
_SKIN_RGB = np.array([190.0, 140.0, 115.0])
_BLOOD_RGB = np.array([0.33, 0.77, 0.53])

Values = dict[str, float]
Errors = dict[str, np.ndarray]
"""Estimate less reference for each measure, one per recording; NaN where it was withheld."""


def plain_spreads(beat_time_s: np.ndarray) -> Values:
    """Measure the intervals between beats, except where a beat was lost or gained."""
    if len(beat_time_s) < 3:
        return dict.fromkeys(SPREADS, np.nan)
    interval_ms = 1000 * np.diff(beat_time_s)
    ratio = interval_ms / ndimage.median_filter(interval_ms, 11, mode="mirror")
    interval_ms[np.maximum(ratio, 1 / ratio) > 1.4] = np.nan
    return {
        "avnn_ms": np.nanmean(interval_ms),
        "sdnn_ms": np.nanstd(interval_ms),
        "rmssd_ms": np.sqrt(np.nanmean(np.diff(interval_ms) ** 2)),
    }


def plain_variability(wave: np.ndarray) -> Values:
    """Measure a contact pulse at 125 Hz with SciPy's peak finder, apart from the product."""
    sections = signal.butter(2, (0.5, 8), "bandpass", fs=_BIDMC_HZ, output="sos")
    wave = signal.sosfiltfilt(sections, wave)
    wave /= np.sqrt(ndimage.uniform_filter1d(wave**2, 3 * _BIDMC_HZ) + 1e-3 * wave.var())
    peaks, _ = signal.find_peaks(wave, distance=0.3 * _BIDMC_HZ, prominence=1.5)
    return plain_spreads(peaks / _BIDMC_HZ)


def bidmc_pieces(folder: Path, piece_s: int) -> list[tuple[np.ndarray, Values]]:
    """Cut the records into pulses at 125 Hz, each with its reference values."""
    pieces, size = [], piece_s * _BIDMC_HZ
    for path in sorted(folder.glob("*_Signals.csv")):
        wave = np.loadtxt(path, delimiter=",", skiprows=1, usecols=2)
        breaths = path.with_name(path.name.replace("Signals", "Breaths"))
        marks = np.genfromtxt(breaths, delimiter=",", skip_header=1).T
        for start in range(0, len(wave) - size + 1, size):
            apart = [np.diff(row[(row >= start) & (row < start + size)]).mean() for row in marks]
            breathing = {"breathing_rate_bpm": np.mean(60 * _BIDMC_HZ / np.array(apart))}
            piece = wave[start : start + size]
            if np.ptp(piece):  # one sensor was off for a whole minute
                pieces.append((piece, plain_variability(piece) | breathing))
    return pieces


def as_traces(waves: list[np.ndarray]) -> Traces:
    """Resample 125 Hz pulses to 30 Hz, as the colour of faces that never move."""
    faces = []
    for wave in waves:
        volume = signal.resample_poly((wave - wave.mean()) / wave.std(), 6, 25, padtype="line")
        colour = _SKIN_RGB * (1 - 0.004 * volume[:, None, None] * _BLOOD_RGB)
        still = np.ones((len(volume), 4), np.float32)
        time_s = np.arange(len(volume)) / SAMPLE_RATE_HZ
        faces.append(FaceTrace(np.float32(colour), still[:, :3], still, time_s, time_s >= 0))
    return resampled(stacked(faces), max(face.time_s[-1] for face in faces))


def bidmc_errors(folder: Path, piece_s: int) -> Errors:
    """Run the default rate, beat and breathing stages on the finger pulse alone."""
    waves, references = zip(*bidmc_pieces(folder, piece_s), strict=True)
    method, traces = Method.from_config(make_plan([]).configs[0]), as_traces(list(waves))
    pulse = as_pulse(traces, _SKIN_RGB[1] - traces.colour[:, None, :, 0, 1])
    with torch.inference_mode():
        rates = method.rate(pulse)
        beats = method.beats(pulse, rates)
        found = vars(variability(beats)) | {
            "breathing_rate_bpm": method.breathing(traces, rates, beats)
        }
    return {
        name: found[name].numpy() - [reference[name] for reference in references]
        for name in references[0]
    }


def finger_variability(path: Path) -> Values:
    """Measure the finger pulse of a UBFC-rPPG ground_truth.txt."""
    wave, _, time_s = np.loadtxt(path)
    return plain_variability(
        np.interp(np.arange(time_s[0], time_s[-1], 1 / _BIDMC_HZ), time_s, wave)
    )


def differences(found: Sequence[Values], references: Sequence[Values]) -> Errors:
    """Subtract the references from the estimates, for each measure that they have."""
    pairs = list(zip(found, references, strict=True))
    return {
        name: np.array([got[name] - true[name] for got, true in pairs]) for name in references[0]
    }


def main_subjects(videos: list[Path]) -> list[Result]:
    """Run the default method."""
    return [result for result in analyze(videos) if result.face == 0]


def ubfc_errors(folder: Path) -> tuple[Errors, Errors]:
    """Return the errors on the real videos, and what they would be if nothing were withheld."""
    results = main_subjects(sorted(folder.glob("*/vid.*")))
    references = [finger_variability(Path(r.video).with_name("ground_truth.txt")) for r in results]
    ungated = [plain_spreads(result.beat_time_s) for result in results]
    return differences(list(map(vars, results)), references), differences(ungated, references)


def simulated_truth(video: Path) -> Values:
    """Read the true beats and breaths that lie beside a simulated video."""
    series = np.genfromtxt(video.with_suffix(".reference.csv"), delimiter=",", names=True)
    spreads = plain_spreads(np.loadtxt(video.with_suffix(".beats.csv"), skiprows=1))
    return spreads | {"breathing_rate_bpm": series["breathing_rate_bpm"].mean()}


def simulated_errors(videos: list[Path]) -> Errors:
    """Return the errors on simulated videos."""
    results = main_subjects(videos)
    truths = [simulated_truth(Path(result.video)) for result in results]
    return differences(list(map(vars, results)), truths)


def show(data: str, errors: Errors) -> None:
    """Print a row of the table for each measure."""
    for name, error in errors.items():
        given = error[np.isfinite(error)]
        figures = (abs(given).mean(), given.mean(), abs(given).max()) if len(given) else ()
        cells = [f"{figure:.2f}" for figure in figures] or ["-"] * 3
        print("|", " | ".join([data, name, f"{len(given)} of {len(error)}", *cells]), "|")


def main() -> int:
    """Print the table and whether each bar is met; a withheld value misses its bar."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, help="folder that holds bidmc/ and ubfc/")
    parser.add_argument("--still", type=Path, required=True, help="folder of simulated clips")
    args = parser.parse_args()
    still = sorted(args.still.glob("still_*.mp4"))
    if not still or not all((args.data / name).is_dir() for name in ("bidmc", "ubfc")):
        parser.error(f"expected {args.still}/still_*.mp4, and bidmc/ and ubfc/ in {args.data}")

    print("| Data | Measure | Answered | MAE | Mean error | Worst |\n" + "|---" * 6 + "|")
    show("BIDMC, whole records", whole := bidmc_errors(args.data / "bidmc", 480))
    show("BIDMC, by the minute", bidmc_errors(args.data / "bidmc", 60))
    given, ungated = ubfc_errors(args.data / "ubfc")
    show("UBFC-rPPG, recompressed", given)
    show("The same, if nothing were withheld", ungated)
    show("Simulated, still", simulated := simulated_errors(still))
    if others := sorted(set(args.still.glob("*.mp4")) - set(still)):
        show("Simulated, other scenarios", simulated_errors(others))
    bars = {
        f"BIDMC's AVNN within {AVNN_BAR_MS:g} ms": abs(whole["avnn_ms"]) <= AVNN_BAR_MS,
        f"Simulated breathing within {BREATHING_BAR_BPM:g} a minute": (
            abs(simulated["breathing_rate_bpm"]) <= BREATHING_BAR_BPM
        ),
    }
    print("", *(f"{bar}: {met.sum()} of {len(met)}" for bar, met in bars.items()), sep="\n")
    return int(not all(met.all() for met in bars.values()))


if __name__ == "__main__":
    sys.exit(main())
