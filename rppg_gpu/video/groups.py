"""Decode one H.264 video on several cores, a group of pictures on each.

FFmpeg's own frame threads wait for each other on every frame, and leave a third of the cores idle.
Groups that start at an IDR picture share nothing, so their decoders never wait.
"""

from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue

import av

GROUP_BYTES = 192 << 20
"""The most that one group's frames may take: 2 s of 1080p, or 14 s of 640x480."""

_FEWEST_FRAMES = 24  # shorter groups are joined
_SLICE, _IDR_SLICE, _PARAMETER_SETS = 1, 5, (7, 8)  # types of NAL unit


class Unsplittable(Exception):
    """From here on, groups might not give the frames that one decoder would."""


def may_split(stream: av.VideoStream) -> bool:
    """Say whether a stream is 8-bit 4:2:0 H.264 whose units have lengths of 4 bytes before them."""
    context = stream.codec_context
    header = context.extradata or b""
    has_lengths = len(header) > 4 and header[0] == 1 and header[4] & 3 == 3
    return (
        stream.container.format.name.partition(",")[0] in ("mov", "matroska")
        and (context.name, context.pix_fmt) in (("h264", "yuv420p"), ("h264", "yuvj420p"))
        and has_lengths
    )


def decode_groups(
    packets: Iterable[av.Packet], contexts: Sequence[av.VideoCodecContext]
) -> Generator[av.VideoFrame, None, None]:
    """Yield the frames of a stream that `may_split`, in order, with a thread for each context."""
    idle: SimpleQueue[av.VideoCodecContext] = SimpleQueue()
    for context in contexts:
        idle.put(context)

    def decode(group: list[av.Packet]) -> deque[av.VideoFrame]:
        context = idle.get()
        try:
            return _decode(group, context)
        finally:
            idle.put(context)

    def oldest() -> Iterator[av.VideoFrame]:
        frames = pending.popleft().result()
        while frames:
            yield frames.popleft()

    pending: deque[Future[deque[av.VideoFrame]]] = deque()
    with ThreadPoolExecutor(len(contexts), "group") as pool:
        for group in _split(packets, contexts[0]):
            pending.append(pool.submit(decode, group))
            if len(pending) > len(contexts):
                yield from oldest()
        while pending:
            yield from oldest()


def _split(
    packets: Iterable[av.Packet], context: av.VideoCodecContext
) -> Iterator[list[av.Packet]]:
    header, most = context.extradata or b"", GROUP_BYTES / (1.5 * context.width * context.height)
    group: list[av.Packet] = []
    for packet in packets:
        if packet.pts is None or packet.is_corrupt:
            raise Unsplittable("a packet is damaged or has no stamp")
        if _is_idr(packet, header) and len(group) >= _FEWEST_FRAMES:
            if packet.pts <= max(earlier.pts or 0 for earlier in group):
                raise Unsplittable("the stamps go back")
            yield group
            group = []
        group.append(packet)
        if len(group) > most:
            raise Unsplittable("the key frames lie too far apart")
    if group:
        yield group


def _is_idr(packet: av.Packet, header: bytes) -> bool:
    """Read up to the first slice. The key frame flag would also mark groups that are open."""
    data, start = memoryview(packet), 4
    while start < len(data):
        end, kind = start + int.from_bytes(data[start - 4 : start]), data[start] & 31
        if _SLICE <= kind <= _IDR_SLICE:
            return kind == _IDR_SLICE
        if kind in _PARAMETER_SETS and bytes(data[start:end]) not in header:
            raise Unsplittable("the parameters change")
        start = end + 4
    return False


def _decode(group: list[av.Packet], context: av.VideoCodecContext) -> deque[av.VideoFrame]:
    frames = deque(frame for packet in (*group, None) for frame in context.decode(packet))
    context.flush_buffers()
    stamps = sorted({packet.pts or 0 for packet in group if not packet.is_discard})
    if [frame.pts for frame in frames] != stamps or any(frame.is_corrupt for frame in frames):
        raise Unsplittable("frames are missing, damaged or out of order")
    return frames
