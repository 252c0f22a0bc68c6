"""Film the harder or the painted clips again at other qualities, to see what the encoder costs.

    python -m benchmarks.encoders harder PORTRAITS SET -o OUT --seed 41 --crf 0 10 15
    rppg-gpu evaluate OUT -o RESULTS

SET was made from these inputs with this seed, and lends its references. The frames are the same,
and only x264's constant rate factor differs; 0 is lossless, and takes about 140 MB a clip.
"""

import csv
import os
from pathlib import Path

import numpy as np

from benchmarks.pulse_oracle import clips_of, set_parser
from rppg_gpu.simulation.clips import in_place_when_done, write_manifest
from rppg_gpu.simulation.encoding import Encoder
from rppg_gpu.simulation.raster import to_yuv420


def main() -> None:
    """Write the clips that OUT lacks, and a manifest with the groups `crf` and `crf_and_skin`."""
    parser = set_parser(__doc__)
    parser.add_argument("-o", "--out", type=Path, required=True)
    parser.add_argument("--crf", type=int, nargs="+", default=[0, 10, 15])
    args = parser.parse_args()

    with (args.set / "manifest.csv").open(encoding="utf-8") as file:
        known = {row["video"]: row for row in csv.DictReader(file)}
    args.out.mkdir(parents=True, exist_ok=True)
    rows = []
    for name, clip, _ in clips_of(args.kind, args.inputs, args.seed):
        if name not in known:
            parser.error(f"{args.set} has no {name}: it was made from other inputs or another seed")
        row, frames = known[name], []
        row["reference"] = os.path.relpath(args.set / row["reference"], args.out)
        for crf in args.crf:
            if not (path := args.out / f"crf{crf}_{name}").exists():
                frames = frames or [(time_s, to_yuv420(rgb)) for time_s, rgb in clip.frames()]
                rows_px, width = frames[0][1].shape
                fps = 1 / np.diff(clip.frame_times_s).min()
                encoder = Encoder.ordinary(crf, clip.variation.keyframe_gap_s)
                with in_place_when_done(path) as partial:
                    encoder.write(partial, frames, (width, rows_px * 2 // 3), fps)
            groups = {"crf": str(crf), "crf_and_skin": f"{crf} {row['skin']}"}
            rows.append(row | {"video": path.name} | groups)
            print(path, flush=True)
        write_manifest(args.out, rows)


if __name__ == "__main__":
    main()
