"""The folder of an export: chunks, a record that vouches for each video's, and the tables."""

import json
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from itertools import count
from math import nan
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from rppg_gpu.errors import UsageError, require
from rppg_gpu.inputs.files import natural_order
from rppg_gpu.plan import Shard
from rppg_gpu.results import Status
from rppg_gpu.store.atomic import write_json
from rppg_gpu.store.records import folder_name
from rppg_gpu.store.tables import write_csv

FORMAT_VERSION = 1
MANIFEST, CHUNKS, RECORDS = "export.json", "chunks", "records"
VIDEOS_TABLE, CHUNKS_TABLE, TOOLBOX_LIST = "videos.csv", "chunks.csv", "list.csv"
_OWN_NAMES = (CHUNKS, RECORDS, VIDEOS_TABLE, CHUNKS_TABLE, TOOLBOX_LIST)
_VIDEO_COLUMNS = ("video", "id", "subject", "status", "message", "frames", "fps", "chunks", "label")
_CHUNK_COLUMNS = ("file", "label_file", "video", "subject", "start_s")


@dataclass
class Exported:
    """What became of one video.

    Attributes:
        fingerprint: of the video and of its reference.
        label: what its labels were made from; '' if it has none.
        start_s: the time of each chunk's first frame.
        chunk_bytes: the size of each of those files.
        fallback: why NVDEC or the GPU was not used for it, or ''.
    """

    video: str
    fingerprint: list[str]
    subject: str
    status: str = Status.OK
    message: str = ""
    frames: int = 0
    fps: float | None = None
    label: str = ""
    start_s: list[float] = field(default_factory=list)
    chunk_bytes: int = 0
    fallback: str = ""

    @property
    def id(self) -> str:
        """Starts its files' names. rPPG-Toolbox allows the word `input` once in a path."""
        return re.sub("input", "in", folder_name(self.video))

    @property
    def chunks(self) -> int:
        """How many it gave."""
        return len(self.start_s)

    def files(self, number: int) -> tuple[str, str]:
        """Return the paths of a chunk and of its label, from the folder."""
        return f"{CHUNKS}/{self.id}_input{number}.npy", f"{CHUNKS}/{self.id}_label{number}.npy"


@dataclass(frozen=True)
class ExportFolder:
    """Reads and writes one export. Shards may share it."""

    path: Path

    def settings(self) -> dict[str, Any]:
        """Load what the export was made with."""
        path = self.path / MANIFEST
        require(path.is_file(), f"{self.path} is not an export: it has no {MANIFEST}")
        try:
            manifest = json.loads(path.read_bytes())
            version, settings = manifest["format_version"], manifest["settings"]
        except (ValueError, KeyError, TypeError):
            raise UsageError(f"{path} is damaged; choose another folder") from None
        require(version == FORMAT_VERSION, f"{self.path} has format version {version}; upgrade")
        return settings

    def check(self, settings: dict[str, Any]) -> None:
        """Refuse a folder that holds another kind of export, or someone else's files."""
        require(self.path.is_dir() or not self.path.exists(), f"{self.path} is a file")
        # The manifest is written first, so it is looked for last: another shard may be starting.
        taken = [name for name in _OWN_NAMES if (self.path / name).exists()]
        if (self.path / MANIFEST).exists():
            before = self.settings()
            changed = [key for key in settings if settings[key] != before.get(key)]
            cause = f"was exported with another {' and '.join(changed)}"
            require(not changed, f"{self.path} {cause}; choose another folder")
        else:
            cause = f"is not an export, and its {', '.join(taken)} would be overwritten"
            require(not taken, f"{self.path} {cause}; choose another folder")

    def drafts(self, shard: Shard) -> Path:
        """Return the folder to which a shard's workers write."""
        return self.path / f".drafts-{shard.part}-of-{shard.parts}"

    @contextmanager
    def writing(self, settings: dict[str, Any], shard: Shard) -> Iterator[None]:
        """Hold a shard's part of the folder. However that ends, the tables list what is whole."""
        drafts, turn = self.drafts(shard), FileLock(self.path / ".lock")
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(f"{drafts}.lock").acquire(blocking=False)
        except Timeout:
            raise UsageError(f"another export is using {self.path}; wait for it to end") from None
        with held:
            with turn:
                self.check(settings)
                manifest = {"format_version": FORMAT_VERSION, "settings": settings}
                write_json(self.path / MANIFEST, manifest)
            shutil.rmtree(drafts, ignore_errors=True)
            for folder in (drafts, self.path / CHUNKS, self.path / RECORDS):
                folder.mkdir(exist_ok=True)
            try:
                yield
            finally:
                shutil.rmtree(drafts, ignore_errors=True)
                with turn:
                    self._write_tables()

    def records(self) -> list[Exported]:
        """Load the videos whose files are all whole, in natural order."""
        records = []
        for path in (self.path / RECORDS).glob("*.json"):
            with suppress(OSError, ValueError, TypeError):
                record = Exported(**json.loads(path.read_bytes()))
                if all(self._is_whole(record, number) for number in range(record.chunks)):
                    records.append(record)
        return sorted(records, key=lambda record: natural_order(record.video))

    def commit(self, record: Exported, chunks: Sequence[tuple[Path, np.ndarray | None]]) -> None:
        """Replace a video's files by drafts and their labels."""
        path = self.path / RECORDS / f"{record.id}.json"
        path.unlink(missing_ok=True)
        for number in count():
            file, label_file = (self.path / name for name in record.files(number))
            if number >= len(chunks) and not file.exists():
                break
            label_file.unlink(missing_ok=True)
            file.unlink(missing_ok=True)
            for draft, label in chunks[number : number + 1]:
                record.chunk_bytes = draft.replace(file).stat().st_size
                if label is not None:
                    np.save(label_file, label)
        write_json(path, asdict(record))

    def _is_whole(self, record: Exported, number: int) -> bool:
        file, label_file = (self.path / name for name in record.files(number))
        has_label = not record.label or label_file.stat().st_size > 0
        return has_label and file.stat().st_size == record.chunk_bytes

    def _write_tables(self) -> None:
        records = self.records()
        videos = ({name: getattr(each, name, nan) for name in _VIDEO_COLUMNS} for each in records)
        write_csv(self.path / VIDEOS_TABLE, _VIDEO_COLUMNS, videos)
        write_csv(self.path / CHUNKS_TABLE, _CHUNK_COLUMNS, chunk_rows(records))
        paths = ({"input_files": str(self.path / r["file"])} for r in chunk_rows(usable(records)))
        write_csv(self.path / TOOLBOX_LIST, ["input_files"], paths)


def usable(records: Sequence[Exported]) -> Sequence[Exported]:
    """Keep the videos with labels, since a loader needs them for all; with none, keep all."""
    return [record for record in records if record.label and record.chunks] or records


def chunk_rows(records: Sequence[Exported]) -> Iterator[dict[str, Any]]:
    """Yield the rows of chunks.csv."""
    for record in records:
        for number, start_s in enumerate(record.start_s):
            file, label_file = record.files(number)
            cells = (
                file,
                label_file if record.label else "",
                record.video,
                record.subject,
                start_s,
            )
            yield dict(zip(_CHUNK_COLUMNS, cells, strict=True))
