"""Ask whether the pulse is in each clip at all, for one who knows the face's place and the wave.

    python benchmarks/pulse_oracle.py harder PORTRAITS SET --seed 1
    python benchmarks/pulse_oracle.py painted VIDEOS SET --seed 1

Prints a CSV row for each clip of a set that was made from these inputs with this seed. `sigma` is
how far the pulse stands out of the noise over the whole clip; under 4 it cannot be told from
chance. `decoy_sigma` is the same for a wrong wave. A weak clip is filmed again for `raw_sigma`,
before compression, which tells whether the encoder is to blame. No estimator is run.
"""

import argparse
import csv
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import av
import numpy as np

from benchmarks.painted_set import Painting, paintings
from benchmarks.simulated_sets import harder_scenes
from rppg_gpu.simulation.clips import clip_name
from rppg_gpu.simulation.portrait import find_portraits
from rppg_gpu.simulation.raster import Bytes, to_yuv420
from rppg_gpu.simulation.take import Take
from rppg_gpu.simulation.timelines.timeline import Floats

RATE_HZ = 30
WEAK_SIGMA = 7  # A window of a third of the clip then has 4.
# Points on the forehead, cheeks and nose, in eye spans from the midpoint of the pupils.
SKIN = (np.arange(-0.7, 0.7, 0.015) + 1j * np.r_[-0.9:-0.4:0.015, 0.25:0.9:0.015][:, None]).ravel()


def skin_trace(frames: Iterable[Bytes], eyes_px: Floats) -> Floats:
    """The skin's mean Y, U and V, (N, 3), from (3 H / 2, W) planes and (N, 2, 2) pupils."""
    means = []
    for planes, (left, right) in zip(frames, eyes_px @ [1, 1j], strict=True):
        height, width = len(planes) * 2 // 3, planes.shape[1]
        points = (left + right) / 2 + SKIN * (right - left)
        x = points.real.round().astype(int).clip(0, width - 1)
        y = points.imag.round().astype(int).clip(0, height - 1)
        chroma = planes[height:].reshape(2, height // 2, -1)[:, y // 2, x // 2]
        means.append([planes[y, x].mean(), *chroma.mean(axis=1)])
    return np.array(means)


def pulse_sigma(frame_times_s: Floats, trace: Floats, beat_times_s: Floats) -> float:
    """How far the best mix of a (N, 3) trace swings with the beats, in standard deviations.

    The noise is what swings a little faster or slower. Movement in step with the heart counts as
    pulse, and chance alone gives about 1.6.
    """
    time_s = np.arange(0, frame_times_s[-1], 1 / RATE_HZ)
    even = np.array([np.interp(time_s, frame_times_s, channel) for channel in trace.T])
    slopes = np.gradient(even, axis=1)  # Their noise is nearly white, so they need no taper.
    beats = np.interp(time_s, beat_times_s, np.arange(len(beat_times_s)))
    # The reflected wave puts the fundamental's peak a little after systole.
    wave = np.exp(-2j * np.pi * (beats - 0.08))
    offsets_hz = np.r_[0, 2:13, -12:-1][:, None] * RATE_HZ / len(time_s)
    swings = (wave * np.exp(-2j * np.pi * offsets_hz * time_s)) @ slopes.T
    in_step, noise = swings[0].imag, np.r_[swings[1:].real, swings[1:].imag]
    return float(np.sqrt(in_step @ np.linalg.pinv(noise.T @ noise / len(noise)) @ in_step))


def measure(video: Path, clip: Take | Painting, eyes_px: Floats) -> dict[str, object]:
    """One row of the table: the oracle's findings, and what the clip drew."""
    times_s, beats_s, drawn = clip.frame_times_s, clip.vitals.beat_times_s, clip.variation
    with av.open(video) as container:
        trace = skin_trace((frame.to_ndarray() for frame in container.decode(video=0)), eyes_px)
    sigma, raw_sigma = pulse_sigma(times_s, trace, beats_s), np.nan
    if sigma < WEAK_SIGMA:
        raw = skin_trace((to_yuv420(planes) for _, planes in clip.frames()), eyes_px)
        raw_sigma = pulse_sigma(times_s, raw, beats_s)
    red, green, blue = drawn.blood.depth
    numbers = {
        "sigma": sigma,
        "raw_sigma": raw_sigma,
        "decoy_sigma": pulse_sigma(times_s, trace, 1.37 * beats_s),
        "rate_bpm": 60 / np.diff(beats_s).mean(),
        "depth_percent": 100 * green,
        "red_to_green": red / green,
        "blue_to_green": blue / green,
        "crf": drawn.crf,
        "keyframe_gap_s": drawn.keyframe_gap_s,
    }
    if isinstance(clip, Take):
        numbers |= {"clipped_share": drawn.clipped_share, "carried_share": drawn.carried_share}
    return {"video": video.name} | {name: f"{value:.3g}" for name, value in numbers.items()}


def clips_of(kind: str, inputs: Path, seed: int) -> Iterator[tuple[str, Take | Painting, Floats]]:
    """Plan a set again, giving each clip's file name, the clip, and its (N, 2, 2) pupils."""
    if kind == "painted":
        for row, painting in paintings(sorted(inputs.glob("*.mp4")), seed):
            yield row["video"], painting, painting.eyes_px
    else:
        for take in map(Take, harder_scenes(find_portraits([inputs]), seed)):
            yield f"{clip_name(take.scene)}.mp4", take, take.truth().eyes_px


def set_parser(description: str) -> argparse.ArgumentParser:
    """Take the arguments that say how a set was made."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("kind", choices=("harder", "painted"))
    parser.add_argument("inputs", type=Path, help="the folder that the set was made from")
    parser.add_argument("set", type=Path, help="the folder of its 30 s clips")
    parser.add_argument("--seed", type=int, required=True)
    return parser


def main() -> None:
    """Print the table."""
    args = set_parser(__doc__).parse_args()
    writer = csv.writer(sys.stdout, lineterminator="\n")
    for index, (name, clip, eyes_px) in enumerate(clips_of(args.kind, args.inputs, args.seed)):
        row = measure(args.set / name, clip, eyes_px)
        writer.writerows([row.values()] if index else [row, row.values()])
        sys.stdout.flush()


if __name__ == "__main__":
    main()
