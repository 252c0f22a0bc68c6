from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from rppg_gpu.traces import as_pulse
from rppg_gpu.vitals.breath_cues import CUES
from tests.support.fake_cuda import run_on_fake_cuda
from tests.support.traces import face_trace, uniform
from tests.vitals.bodies import breathing_face, stage, steady_rates

fused = stage("breathing/fused")


def inputs(faces, heart_bpm=84.0):
    traces = uniform(*faces)
    pulse = as_pulse(traces, stage("pulse/pos")(traces))
    rates = steady_rates(pulse, heart_bpm)
    return traces, rates, stage("beats/guided")(pulse, rates)


def breathing(*faces, heart_bpm=84.0):
    return fused(*inputs(faces, heart_bpm)).numpy()


@pytest.mark.parametrize("duration_s", [25, 60])
@pytest.mark.parametrize("cue", CUES)
def test_one_cue_is_enough(cue, duration_s):
    rates_bpm = [12.3, 15, 19.4, 26]
    faces = [breathing_face([cue], rate, duration_s, seed) for seed, rate in enumerate(rates_bpm)]
    np.testing.assert_allclose(breathing(*faces), rates_bpm, atol=1)


@pytest.mark.parametrize("duration_s", [20, 200])
def test_the_whole_range_is_read(duration_s):
    rates_bpm = [6, 9, 14, 22, 31, 40]
    faces = [breathing_face(CUES, rate, duration_s, seed=rate) for rate in rates_bpm]
    np.testing.assert_allclose(breathing(*faces), rates_bpm, atol=1)


@pytest.mark.parametrize("clothed", [False, True])
@pytest.mark.parametrize("rhythm", ["none", "sway", "room_light"])
def test_a_rate_is_seldom_given_without_breathing(rhythm, clothed):
    faces = [breathing_face([rhythm], 8 + n / 2, 30, n, clothed=clothed) for n in range(40)]
    assert np.isfinite(breathing(*faces)).mean() <= 0.1


def found_share(faces, rate_bpm):
    return (abs(breathing(*faces) - rate_bpm) <= 1).mean()


def with_noise(face, level, seed):
    noise = np.random.default_rng(seed).normal(0, level, face.colour.shape)
    return replace(face, colour=np.float32(face.colour + noise))


@pytest.mark.parametrize(("cue", "noise"), [("interval", 0.08), ("amplitude", 0.03)])
def test_the_cues_of_single_beats_survive_noise(cue, noise):
    faces = [with_noise(breathing_face([cue], 16, 30, seed), noise, seed) for seed in range(20)]
    assert found_share(faces, 16) >= 0.8


def test_the_baseline_is_read_under_shifting_shade_and_coloured_light():
    faces = [breathing_face(["baseline"], 14, 30, seed) for seed in range(20)]
    for seed, face in enumerate(faces):
        rng = np.random.default_rng(seed)
        turn = rng.normal(0, 3e-4, (900, 1, 1)).cumsum(0) * rng.normal(1, 1, (12, 1))
        shade, light = turn * [1.5, 1, 0.5], rng.normal(0, 2e-4, (900, 3)).cumsum(0)
        colour, wall = face.colour * (1 + shade + light[:, None]), face.background * (1 + light)
        faces[seed] = replace(face, colour=np.float32(colour), background=np.float32(wall))
    assert found_share([with_noise(face, 0.03, 0) for face in faces], 14) >= 0.8


def test_uneven_breaths_give_their_mean_rate():
    face = breathing_face([], duration_s=30)
    rate_bpm = np.linspace(9.5, 14.5, 900)
    face.position[:, 1] += np.sin(2 * np.pi * np.cumsum(rate_bpm) / 1800) * 12 / rate_bpm
    assert breathing(face) == pytest.approx(12, abs=0.2)


@pytest.mark.parametrize(("on_face", "on_wall"), [(0, 0.02), (0.006, 0.003), (0.001, 0.003)])
def test_a_lamp_that_lights_face_and_wall_unequally_is_not_breathing(on_face, on_wall):
    faces = [breathing_face([], duration_s=30, seed=seed) for seed in range(40)]
    for seed, face in enumerate(faces):
        lamp = np.sin(2 * np.pi * (8 + seed / 2) / 60 * face.time_s)[:, None]
        face.colour[:] *= 1 + on_face * lamp[:, None]
        face.background[:] *= 1 + on_wall * lamp
    assert np.isfinite(breathing(*faces)).mean() <= 0.1


def test_no_cue_is_trusted_on_a_runner():
    face = breathing_face(["baseline", "amplitude"], 30)
    face.position[:, 1] += 30 * np.sin(2 * np.pi * 2.6 * face.time_s)
    face.position[:, 0] += 20 * np.sin(2 * np.pi * 1.3 * face.time_s)
    assert np.isnan(breathing(face))


def test_a_slow_pulse_is_not_taken_for_breathing():
    assert np.isnan(breathing(face_trace(40, 60), heart_bpm=40))


def test_two_equally_clear_rhythms_give_no_answer():
    first, second = breathing_face(["baseline"], 12), breathing_face(["height"], 21)
    traces, rates, beats = inputs([replace(first, position=second.position)])
    shares = np.linspace(0, 1, 11)
    stages = [stage("breathing/fused", weights=[k, 0, 0, 1 - k, 0, 0, 0]) for k in shares]
    found = [f"{each(traces, rates, beats).item():.0f}" for each in stages]
    assert [rate for rate, _ in groupby(found)] == ["12", "nan", "21"]


def test_a_short_clip_and_a_frozen_one_have_no_rate():
    frozen = face_trace(fps=29.7)
    frozen.colour[:], frozen.position[:], frozen.background[:] = 123.4, 77.7, 0
    assert np.isnan(breathing(breathing_face(CUES, duration_s=14)))
    assert np.isnan(breathing(frozen))
    assert np.isnan(breathing(replace(frozen, chest=frozen.colour.repeat(16, 1))))


def test_a_gap_and_a_jump_do_no_harm_and_beats_are_optional():
    face = breathing_face(["height"], 17)
    face.valid[500:700] = False
    face.position[700:, 1] += 40
    face.position[1200:, 1] -= 3
    traces, rates, _ = inputs([face])
    assert fused(traces, rates, None).item() == pytest.approx(17, abs=0.5)


def test_a_subject_is_the_same_alone_as_in_a_batch():
    lengths_s = (21.1, 50, 64.2, 100, 150, 1)
    faces = [breathing_face(CUES, 10 + k, seconds, k) for k, seconds in enumerate(lengths_s)]
    alone = [breathing(face)[0] for face in faces]
    np.testing.assert_allclose(breathing(*faces), alone, atol=1e-3)


def test_no_wait_for_the_device():
    run_on_fake_cuda(fused, *inputs([face_trace(duration_s=9), face_trace(duration_s=5)]))


@pytest.mark.parametrize("setting", [{"band_bpm": [6, 90]}, {"weights": [1]}, {"max_rival": 2}])
def test_senseless_settings_are_refused(setting):
    with pytest.raises(ValueError, match=f"{next(iter(setting))} must"):
        stage("breathing/fused", **setting)
