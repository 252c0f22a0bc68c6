"""What a row says where the rate is in doubt."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from rppg_gpu.config import make_plan
from rppg_gpu.pipeline.estimation import Subject, estimate
from rppg_gpu.pipeline.method import Method
from rppg_gpu.results import Status
from tests.support.traces import face_trace


def result_of(trace, *settings):
    method = Method.from_config(make_plan(settings).configs[0])
    return estimate(method, [Subject("clip", 0, trace)], torch.device("cpu"))[0]


def test_a_declined_rate_keeps_its_best_guess():
    result = result_of(face_trace(66), "rate.least_evidence=99")
    assert result.status == Status.NO_PULSE
    assert np.isnan([result.heart_rate_bpm, *result.window_heart_rate_bpm]).all()
    np.testing.assert_allclose([result.best_guess_bpm, *result.window_best_guess_bpm], 66, atol=1)
    assert result.best_guess_confidence == pytest.approx(result.window_best_guess_confidence.mean())


@pytest.mark.parametrize("method", ["fusion", "mps"])
def test_a_trusted_rate_is_the_best_guess_and_too_short_a_clip_has_none(method):
    result = result_of(face_trace(66), f"method={method}")
    assert result.best_guess_bpm == result.heart_rate_bpm == pytest.approx(66, abs=2)
    np.testing.assert_array_equal(result.window_best_guess_bpm, result.window_heart_rate_bpm)
    assert np.isnan(result_of(face_trace(duration_s=7), f"method={method}").best_guess_bpm)


def moved(trace, change):
    return replace(trace, position=np.float32(trace.position + change))


NOTHING = face_trace(0, noise=0.3)
SWAY = 40 * np.sin(2 * NOTHING.time_s)[:, None] * [1, 0, 0, 0]


@pytest.mark.parametrize(
    ("trace", "advice"),
    [
        (NOTHING, "less compression"),
        (face_trace(0, duration_s=10, noise=0.3), "30 s or more"),
        (face_trace(0, noise=0), "never changes"),
        (replace(NOTHING, colour=NOTHING.colour / 5), "more light"),
        (replace(NOTHING, colour=NOTHING.colour + 60), "lower the exposure"),
        (moved(NOTHING, [0, 0, -50, 0]), "closer"),
        (moved(NOTHING, SWAY), "still"),
    ],
)
def test_a_declined_row_says_what_would_help(trace, advice):
    result = result_of(trace)
    assert result.status == Status.NO_PULSE
    assert advice in result.message


@pytest.mark.parametrize(
    ("trace", "key_frame_gap", "advice"),
    [
        (NOTHING, 250, "record with less compression"),
        (moved(NOTHING, SWAY), 250, "record with less compression, or keep the head and the"),
        (moved(NOTHING, SWAY), 1, "keep the head and the"),
    ],
)
def test_compression_is_named_first_where_frames_are_predicted(trace, key_frame_gap, advice):
    key_frame = np.arange(len(trace.valid)) % key_frame_gap == 0
    message = result_of(replace(trace, key_frame=key_frame)).message
    assert f"noise; {advice}" in message
    assert message.count("compression") == advice.count("compression")


@pytest.mark.parametrize("method", ["fusion", "mps"])
@pytest.mark.parametrize(("fps", "repeats"), [(30, 15), (30, 6), (60, 20)])
def test_a_stalled_stream_is_refused_as_its_true_frame_rate_would_be(method, fps, repeats):
    trace = face_trace(86, fps=fps)
    trace.position[:, 0] += trace.time_s
    trace.colour[:] = trace.colour[np.arange(len(trace.colour)) // repeats * repeats]
    result = result_of(trace, f"method={method}")
    assert result.status == Status.UNREADABLE
    assert float(result.message.split()[0]) == pytest.approx(fps / repeats, abs=0.8)
    assert np.isnan([result.heart_rate_bpm, result.best_guess_bpm]).all()


@pytest.mark.parametrize("drift_px_per_s", [0, 150])
def test_a_smooth_stride_is_no_stalled_stream(drift_px_per_s):
    trace = face_trace(86)
    trace.position[:, 1] += 10 * np.sin(2 * np.pi * 2.4 * trace.time_s)
    trace.position[:, 1] += drift_px_per_s * trace.time_s
    assert result_of(trace).heart_rate_bpm == pytest.approx(86, abs=1)


def test_a_picture_whose_frames_repeat_is_no_stalled_stream():
    trace = face_trace(0, noise=0.3)
    trace.colour[:] = trace.colour[np.arange(len(trace.colour)) // 6 * 6]
    assert result_of(trace).status == Status.NO_PULSE
