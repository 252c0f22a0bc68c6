import base64
import io
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from PIL import Image, ImageDraw
from scipy.spatial.transform import Rotation

from rppg_gpu import UsageError, analyze, load_landmarks
from rppg_gpu.config import choices, make_plan
from rppg_gpu.evaluation.report import write_report
from rppg_gpu.face.detection import mtcnn
from rppg_gpu.face.detection.scheduler import ScanScheduler
from rppg_gpu.face.geometry import LANDMARKS, place
from rppg_gpu.face.mesh import network, patches
from rppg_gpu.face.mesh.head import LEFT_EYE, RIGHT_EYE, pose_of, turn_of
from rppg_gpu.face.mesh.patches import SkinPatches, facing_share, patch_centres
from rppg_gpu.face.mesh.tracker import MeshTracker
from rppg_gpu.face.stages import Faces
from rppg_gpu.face.tracking.quality import TrackQuality
from rppg_gpu.kernels.frames import frame_batch
from rppg_gpu.overlay.regions import draw_regions
from rppg_gpu.pipeline.extraction import Extraction
from rppg_gpu.pipeline.method import Method
from rppg_gpu.pulse.fused import FusedPulse
from rppg_gpu.traces import uniform
from rppg_gpu.traces.skin_patches import PERFUSION, SIDE, SKIN_PATCHES
from tests.support.face_stages import chunk_of, filmed, run_stage
from tests.support.faces import batch_of
from tests.support.fake_cuda import map_tensors, run_on_fake_cuda
from tests.support.runs import clip, run_here
from tests.support.scenes import CPU, Head, at, detector, extracted, extraction, film
from tests.support.traces import face_trace

pytestmark = pytest.mark.usefixtures("face_mesh")

MESH = ("method=mesh", "faces.landmarks=true")
BROWS_EYES_LIPS = [105, 66, 107, 55, 334, 296, 336, 285, *LEFT_EYE, *RIGHT_EYE, 61, 291, 0, 17]


def eyes_of(landmarks):
    return np.stack([landmarks[..., eye, :2].mean(-2) for eye in (LEFT_EYE, RIGHT_EYE)], -2)


def swaying(time_s):
    axis = 36 * (1 + 0.1 * np.sin(4 * time_s)) * np.exp(0.2j * np.sin(5 * time_s))
    return 96 + 20 * np.sin(4 * time_s), 76, axis.real, axis.imag


@cache
def still():
    """Return a still face's frames, and the face as the tracker has it."""
    frames, faces = chunk_of(*zip(filmed(lambda _: (96, 76, 36, 0), 8), strict=True))
    return frames, MeshTracker().track(frames, faces, MeshTracker().start(frames, faces))[0]


def turned(landmarks, yaw_deg=0.0, pitch_deg=0.0):
    """Turn the nose to the picture's right, or up. Depth runs away from the camera."""
    matrix = Rotation.from_euler("xy", [-pitch_deg, -yaw_deg], degrees=True).as_matrix()
    centre = landmarks.mean(-2, keepdim=True)
    return centre + (landmarks - centre) @ torch.tensor(matrix).float().T


def test_the_eyes_lie_on_the_labelled_pupils_of_eight_portraits(shared_data):
    errors = []
    for path in sorted((shared_data / "portraits").glob("*.jpg")):
        picture = np.asarray(Image.open(path).reduce(2))
        pupils = np.loadtxt(path.with_suffix(".tem"), skiprows=1, max_rows=2) / 2
        (face,) = extracted(picture[None], *MESH)
        off = np.linalg.norm(eyes_of(face.landmarks[0]) - pupils, axis=1)
        errors.append(off.mean() / np.linalg.norm(pupils[0] - pupils[1]))
        assert np.abs(face.head_pose_deg).max() < 12
    assert len(errors) == 8
    assert max(errors) < 0.05


def test_it_holds_a_real_face_behind_a_hand_that_the_template_loses(shared_data):
    path = shared_data / "moving/hand_over_face.mp4"
    seen = {r.method: np.isfinite(r.waveform).mean() for r in analyze(path, "method=fusion,mesh")}
    assert seen["mesh"] > seen["fusion"] + 0.01


@pytest.mark.parametrize("every", [1, 8])
def test_landmarks_follow_known_motion(every):
    frames, truth = filmed(swaying, 20)
    (face,) = extracted(frames, *MESH, f"tracker.every={every}", fps=30, length=11)
    eyes = place(truth, torch.tensor(LANDMARKS[:2])).numpy()
    assert face.valid.all()
    assert np.abs(eyes_of(face.landmarks) - eyes).max() < 0.1 * 36
    roll_deg = np.degrees(np.arctan2(truth[:, 3].numpy(), truth[:, 2].numpy()))
    assert np.ptp(face.head_pose_deg[:, 2] - roll_deg) < 4


def test_the_network_adds_no_jitter_to_the_traces():
    frames, _ = filmed(lambda _: (96, 76, 36, 0), 32, rate_bpm=0)

    def jitter(*settings):
        (face,) = extracted(frames, *settings, fps=30, length=32)
        return np.diff(face.position[:, :2], axis=0).std(), np.diff(face.colour, axis=0).std()

    mesh = ("tracker=mesh", "tracker.every=1")
    template = np.array(jitter())
    assert (jitter(*mesh) < 1.05 * template).all()
    assert (jitter(*mesh, "tracker.settle_s=0") > 1.3 * template).all()


def test_a_face_does_not_depend_on_its_batch():
    (long, path), (short, other) = filmed(swaying, 16), filmed(swaying, 11, size=(200, 170), seed=1)
    together = run_stage(MeshTracker(), [long, short], [path, other])
    torch.testing.assert_close(together[1, :11], run_stage(MeshTracker(), [short], [other])[0])


def test_landmarks_are_upright_in_a_video_with_a_rotation_tag():
    frames, faces = still()
    stored = batch_of([np.rot90(frames.pixels.view(8, 160, 192, 3).numpy(), 1, (1, 2)).copy()])
    (chunk,) = stored.chunks
    engine, recipe = extraction(*MESH)
    tagged = replace(chunk, layout=replace(chunk.layout, quarter_turns=1))
    engine.step(frame_batch(stored.pixels, [tagged]))
    (face,) = engine.finish(0)[recipe]
    np.testing.assert_allclose(face.landmarks[-1], faces.landmarks[0, -1], atol=1.5)
    np.testing.assert_allclose(face.turn[-1], turn_of(faces.landmarks)[0, -1], atol=0.04)


def test_it_holds_a_face_that_the_manager_gives_up_until_a_cut_and_leaves_fusion_alone(monkeypatch):
    scan = ScanScheduler.scan
    monkeypatch.setattr(TrackQuality, "judge", lambda _, scores, time_s: list(time_s < 0.5))
    monkeypatch.setattr(
        ScanScheduler,
        "scan",
        lambda s, f, *rest: {} if f.chunks[0].time_s[0] else scan(s, f, *rest),
    )
    head = Head()
    frames = film(lambda now_s: [(head, at(80, 60))] * (now_s < 4), 5, fps=16)
    configs = make_plan(["method=fusion,mesh"]).configs
    methods = list(map(Method.from_config, configs))
    engine = Extraction(methods, configs[0]["faces"], CPU)
    for first in range(0, 80, 16):
        engine.step(batch_of([frames[first : first + 16]], first, 16))
    (fusion,), (mesh,) = engine.finish(0).values()
    assert (fusion.valid.sum(), mesh.valid.sum()) == (8, 64)
    assert mesh.background[:64].all()
    np.testing.assert_array_equal(fusion.colour, extracted(frames, fps=16)[0].colour)


def test_a_box_without_a_face_gives_no_landmarks():
    (face,) = extracted(film(lambda _: [], 1), *MESH, "faces.detect=false")
    assert not face.valid.any()


def test_head_pose_follows_a_known_turn_and_the_face_keeps_its_size():
    landmarks = still()[1].landmarks[0, 0]
    ahead = turn_of(landmarks).rad2deg()
    for yaw_deg, pitch_deg in [(40, 0), (-25, 0), (0, 20)]:
        moved = turned(landmarks, yaw_deg, pitch_deg)
        change = turn_of(moved).rad2deg() - ahead
        assert change.tolist() == pytest.approx([yaw_deg, pitch_deg], abs=3)
        torch.testing.assert_close(pose_of(moved)[2:].norm(), pose_of(landmarks)[2:].norm())
    assert turned(landmarks, 40)[1, 0] > landmarks[1, 0]  # the tip of the nose


def test_patches_leave_out_eyes_brows_and_lips(shared_data):
    picture = np.asarray(Image.open(shared_data / "portraits/001_03.jpg").reduce(4))
    (face,) = extracted(picture[None], *MESH)
    points = face.landmarks[0, :, :2] / face.position[0, 2]
    centres = patch_centres(torch.from_numpy(points)).numpy()
    assert np.abs(centres[:, None] - points[BROWS_EYES_LIPS]).max(2).min() > 0.45 * SIDE

    # Each touches its nearest neighbour, to within a fifth of a side.
    apart = np.sort(np.abs(centres[:, None] - centres).max(2))[:, 1]
    np.testing.assert_allclose(apart, SIDE, rtol=0.2)


def test_the_side_that_has_turned_away_takes_the_changes_of_the_other(monkeypatch):
    frames, faces = still()
    assert facing_share(faces.anchors).min() == 1
    anchors = turned(faces.anchors, 55)
    share, x = facing_share(anchors)[0, 0], patch_centres(faces.anchors)[0, 0, :, 0]
    assert (share == 0).sum() >= 8
    assert (x[share == 0] > 96).all()
    assert (share[x < 90] == 1).all()

    # The far side sees a wall that flickers, while the whole face brightens by 1% a frame.
    pictures = 100 * 1.01 ** np.arange(8)[:, None, None, None] * np.ones((160, 192, 3))
    centres, colours = patch_centres(anchors), patches._colours
    edge = int(centres[0, 0, share > 0, 0].max()) + 9
    centres[:, :, share == 0, 0] = edge + 20
    pictures[::2, :, edge:] = 200
    frames, faces = batch_of([pictures.round().astype(np.uint8)]), replace(faces, anchors=anchors)
    monkeypatch.setattr(patches, "_colours", lambda *given: colours(*given[:2], centres))
    colour, _ = SkinPatches().measure(frames, faces, SkinPatches().start(frames, faces))
    np.testing.assert_allclose(colour[0, 1:] / colour[0, :-1], 1.01, atol=0.006)


def test_shading_that_follows_the_yaw_is_regressed_out():
    trace = face_trace(72, duration_s=20)
    yaw = (0.2 * np.sin(2 * np.pi * 1.7 * trace.time_s)).astype(np.float32)
    blood = np.float32([0.33, 0.77, 0.53])
    trace = replace(trace, colour=trace.colour * (1 + 0.02 * yaw[:, None, None] * blood))

    def strongest_bpm(trace):
        wave = FusedPulse()(uniform([trace]))[0, 0].numpy()
        return np.abs(np.fft.rfft(wave, 1800)).argmax()

    assert strongest_bpm(trace) == pytest.approx(102, abs=2)
    turn = np.stack([yaw, 0 * yaw], 1)
    assert strongest_bpm(replace(trace, turn=turn)) == pytest.approx(72, abs=2)


@pytest.mark.parametrize("spoilt", ["colour", "grid"])
def test_the_patches_and_the_grid_each_carry_the_pulse_where_the_other_is_spoilt(spoilt):
    trace = face_trace(72, duration_s=20)
    parts = {"colour": trace.colour.repeat(len(PERFUSION), 1), "grid": trace.colour.repeat(48, 1)}
    noise = np.random.default_rng(0).normal(0, 5, parts[spoilt].shape)
    parts[spoilt] = np.float32(parts[spoilt].mean(0) + noise)
    waves = FusedPulse()(uniform([replace(trace, regions=SKIN_PATCHES, **parts)]))[0].numpy()
    assert np.abs(np.fft.rfft(waves, 1800)).argmax(1) == pytest.approx([72] * 4, abs=2)


def test_a_run_finds_the_pulse_and_stores_landmarks_on_request(tmp_path):
    video = clip(tmp_path / "a.mp4", 66)
    run_here(video, tmp_path / "plain")
    with pytest.raises(UsageError, match=r"faces\.landmarks=true"):
        load_landmarks(tmp_path / "plain", str(video))

    outcome = run_here(video, out := tmp_path / "out", "method=mps,mesh", "faces.landmarks=true")
    assert [row.heart_rate_bpm for row in outcome.results] == pytest.approx([66, 66], abs=2)
    (dense,), (five,) = (load_landmarks(out, str(video), name) for name in ("mesh", "mps"))
    assert (dense["landmarks"].shape, five["landmarks"].shape) == ((270, 468, 3), (270, 5, 2))
    assert np.abs(eyes_of(dense["landmarks"]) - five["landmarks"][:, :2]).mean() < 1.5
    assert np.abs(dense["head_pose_deg"] - five["head_pose_deg"]).mean(0).max() < 12
    with pytest.raises(UsageError, match="name one of the methods"):
        load_landmarks(out, str(video))

    page = write_report(out, faces=True).read_text(encoding="utf-8")
    jpeg = base64.b64decode(re.search(r"data:image/jpeg;base64,([\w+/=]{99,})", page)[1])
    red, green, _ = np.asarray(Image.open(io.BytesIO(jpeg)), int).T
    assert (green - red > 60).sum() > 20  # the dots; nothing else on a face is green


def test_patches_and_dots_are_drawn_where_the_landmarks_are():
    faces, picture = still()[1], Image.new("RGB", (384, 320))
    face = {"landmarks": faces.landmarks[0].numpy(), "position": np.array([[96.0, 76, 36, 0]])}
    regions = choices("regions")["skin_patches"]
    draw_regions(ImageDraw.Draw(picture), regions, face, 0, 2.0, (255, 0, 0))
    assert picture.getpixel(tuple(2 * face["landmarks"][0, 1, :2]))[1] == 255
    x, y, _ = (2 * patch_centres(faces.landmarks)[0, 0, 0]).tolist()
    top = int(y - 36 * SIDE)
    assert (255, 0, 0) in [picture.getpixel((x, row)) for row in (top, top + 1)]


def test_the_stages_never_wait_for_the_device():
    frames, faces = still()
    faces = Faces(faces.video, faces.pose[:, :2], faces.seen[:, :2])
    frames = replace(frames, time_s=frames.time_s[:, :2])

    def measure(frames, faces):
        tracker, regions = MeshTracker(), SkinPatches()
        faces, state = tracker.track(frames, faces, tracker.start(frames, faces))
        colour = regions.measure(frames, faces, regions.start(frames, faces))
        five = map_tensors(lambda weight: weight.to("cuda"), detector())
        return (
            state,
            colour,
            turn_of(faces.landmarks),
            five.landmarks(frames, faces.video, faces.pose),
        )

    try:
        run_on_fake_cuda(measure, frames, faces)
    finally:
        network.load_network.cache_clear()


def test_no_convolution_may_use_tf32(monkeypatch):
    allowed = []

    def conv2d(*arguments, **options):
        allowed.append(torch.backends.cudnn.allow_tf32)
        return torch.conv2d(*arguments, **options)

    for module in (mtcnn, network):
        monkeypatch.setattr(module, "conv2d", conv2d)
    detector().networks.propose(torch.zeros(1, 3, 12, 12))
    network.load_network.__wrapped__(None, CPU)(torch.zeros(1, 3, 192, 192))
    assert len(allowed) > 40
    assert not any(allowed)
