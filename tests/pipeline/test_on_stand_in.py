"""Whole runs on the stand-in driver's GPUs."""

import os
import threading
from dataclasses import replace

import numpy as np
import pytest
import torch

from benchmarks.launches import counting
from rppg_gpu import analyze
from rppg_gpu.benchmark.workloads import cut
from rppg_gpu.cli import main
from rppg_gpu.cli.display.closing import show_outcome
from rppg_gpu.config import make_plan
from rppg_gpu.inputs.discover import find_sources
from rppg_gpu.messages import Declined, Finished, Job, Setup
from rppg_gpu.pipeline import estimation, estimation_queue
from rppg_gpu.pipeline.loop import Pipeline
from rppg_gpu.pipeline.method import Method
from rppg_gpu.pipeline.verdict import Subject
from rppg_gpu.run import run
from tests.support.runs import PATIENCE_S, by_name, clip, clips, run_here, table, wait_until
from tests.support.traces import face_trace
from tests.video.support import B_FRAMES, encode, ramps

GPU, CPU = torch.device("cuda", 0), torch.device("cpu")


@pytest.fixture
def inputs(driver, tmp_path):
    """Four faces, at 66 and 96 bpm in turn."""
    for name in ("clip0", "clip1"):
        driver.learn(clips(tmp_path / "in", 4) / f"{name}.mp4")
    return tmp_path / "in"


def assert_right_rates(out):
    rates = [float(bpm) for name, bpm in by_name(out, "heart_rate_bpm").items() if "clip" in name]
    assert rates == pytest.approx([66, 96, 66, 96], abs=1.8)  # a bin of the spectrum


def routes(out):
    return [(row["decoder"], row["device"], row["fallback"]) for row in table(out)]


def events_of(pipeline, *jobs):
    events = []
    for job in jobs:
        pipeline.add(job)
    while pipeline.busy:
        events += pipeline.step()
    pipeline.close()
    return events


def job_of(path, key=0, **settings):
    return Job(key, find_sources([path])[0], ("mps",), 1, **settings)


def setup_on(device, *words, **settings):
    return Setup(make_plan(["method=mps", *words]).configs, None, device, 1, None, **settings)


def test_a_real_clip_gives_the_cpus_result(driver, shared_data, tmp_path):
    driver.learn(path := cut(shared_data / "ubfc/subject17/vid.mp4", tmp_path / "a.mp4", 10))
    (on_gpu,) = analyze(path, device="cuda")
    (on_cpu,) = analyze(path, "decoder.deblock_all=true", device="cpu")
    assert (on_gpu.decoder, on_gpu.device, on_gpu.fallback) == ("nvdec", "cuda:0", "")
    assert (on_cpu.decoder, on_cpu.device, on_cpu.fallback) == ("software", "cpu", "")
    assert 70 < on_gpu.best_guess_bpm < 100
    np.testing.assert_allclose(
        on_gpu.window_best_guess_bpm, on_cpu.window_best_guess_bpm, atol=0.01
    )
    np.testing.assert_allclose(on_gpu.waveform, on_cpu.waveform, atol=1e-3 * on_cpu.waveform.std())


def test_no_thread_of_the_second_worker_touches_the_first_gpu(driver, inputs, tmp_path):
    encode(inputs / "other.mov", ramps(5), "mjpeg", "yuvj420p")
    state = driver.reset(gpus=2, picture_ns=10_000_000)  # slow, so that both get their turn

    def await_both(outcome):
        wait_until(lambda: len(state.gpus_by_process) == 2)

    plan = make_plan(["method=mps", "executor.cpu_workers=0"])
    run(find_sources([inputs]), tmp_path / "out", plan, await_both)
    assert_right_rates(tmp_path / "out")
    assert {route[:2] for route in routes(tmp_path / "out")[:4]} == {
        ("nvdec", "cuda:0"),
        ("nvdec", "cuda:1"),
    }
    assert sorted(map(sorted, state.gpus_by_process.values())) == [[0], [1]]
    assert os.getpid() not in state.gpus_by_process


def test_a_missing_library_is_named_in_the_rows_and_the_closing_lines(
    driver, inputs, tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("LD_LIBRARY_PATH", driver.environment(with_nvcuvid=False)["LD_LIBRARY_PATH"])
    outcome = run_here(inputs, tmp_path / "out", "executor=local", "device=cuda")
    assert_right_rates(tmp_path / "out")
    ((decoder, device, cause),) = set(routes(tmp_path / "out"))
    assert (decoder, device) == ("software", "cuda:0")
    assert "libnvcuvid.so.1: cannot open shared object file" in cause
    show_outcome(outcome, tmp_path / "out")
    lines = f"4 videos fell back to software decoding:\n  4: {cause}\n"
    assert lines in capsys.readouterr().out

    main(["export", str(inputs), "-o", str(tmp_path / "maps"), "--layout", "stmap", "device=cuda"])
    assert lines in capsys.readouterr().out


def test_decoders_that_do_not_fit_halve_the_batch_and_stay_on_nvdec(
    driver, inputs, tmp_path, caplog
):
    driver.reset(most_decoders=2)
    run_here(inputs, tmp_path / "out", "device=cuda")
    assert_right_rates(tmp_path / "out")
    assert routes(tmp_path / "out") == [("nvdec", "cuda:0", "")] * 4
    assert "cuda:0 is out of memory; reading 2 at once" in caplog.text


def test_a_failure_in_mid_video_is_named_also_after_a_rerun(driver, inputs, tmp_path):
    driver.reset(failing_picture=12 + 400)  # the check at the start takes 12
    cause = "NVDEC failed: CUDA_ERROR_UNKNOWN in cuvidDecodePicture"
    for method in ("mps", "mps,mrspt"):
        run_here(inputs, tmp_path / "out", "device=cuda", f"method={method}")
    assert set(by_name(tmp_path / "out", "frames").values()) == {"270"}
    assert set(by_name(tmp_path / "out").values()) == {"ok"}
    fell_back = [route for route in routes(tmp_path / "out") if route[2]]
    assert fell_back == [("nvdec+software", "cuda:0", cause)] * 2


def test_without_its_kernels_a_gpu_gives_way_to_the_cpu(inputs, tmp_path, monkeypatch):
    monkeypatch.setenv("STAND_IN_BROKEN_KERNELS", "region_means")
    run_here(inputs, tmp_path / "out", "device=auto")
    assert_right_rates(tmp_path / "out")
    cause = "the GPU's kernel region_means cannot be used: RuntimeError: Failed to find C compiler"
    assert set(routes(tmp_path / "out")) == {("software", "cpu", cause)}


@pytest.mark.usefixtures("driver")
def test_a_declined_video_keeps_its_reason_on_the_worker_that_takes_it(tmp_path):
    job = job_of(encode(tmp_path / "a.mov", ramps(5), "mjpeg", "yuvj420p"), nvdec_only=True)
    *_, declined = events_of(Pipeline(setup_on("cuda")), job)
    assert declined == Declined(0, "NVDEC is not used for mjpeg")
    *_, finished = events_of(Pipeline(setup_on("cpu")), replace(job, fallback=declined.cause))
    assert (finished.results[0].device, finished.results[0].fallback) == ("cpu", declined.cause)


def test_a_helper_decodes_to_the_pixels_of_the_gpu(driver, tmp_path):
    noisy = ramps() + np.random.default_rng(0).integers(0, 40, (40, 48, 64, 3), np.uint8)
    options = B_FRAMES | {"preset": "medium", "crf": "20"}
    driver.learn(path := encode(tmp_path / "a.mp4", noisy, options=options))

    def colour(device, **settings):
        pipeline = Pipeline(setup_on(device, "faces.detect=false", **settings))
        ((face,),) = events_of(pipeline, job_of(path))[-1].reading.traces.values()
        return face["colour"]

    on_gpu = colour("cuda")
    assert np.abs(colour("cpu", beside_gpus=True) - on_gpu).max() < 1e-3
    assert np.abs(colour("cpu") - on_gpu).max() > 1e-3


def test_decoding_goes_on_while_a_batch_is_estimated(inputs, monkeypatch):
    estimate, has_begun, may_end = estimation_queue.estimate, threading.Event(), threading.Event()

    def slow(*arguments):
        has_begun.set()
        assert may_end.wait(PATIENCE_S)
        return estimate(*arguments)

    monkeypatch.setattr(estimation_queue, "estimate", slow)
    pipeline = Pipeline(setup_on("cuda"))
    pipeline.add(job_of(clip(inputs / "first.mp4")))
    wait_until(lambda: pipeline.step() and has_begun.is_set())
    pipeline.add(job_of(inputs / "clip1.mp4", key=1))
    wait_until(lambda: pipeline.step() and not pipeline.reading)
    may_end.set()
    assert [event.key for event in events_of(pipeline) if isinstance(event, Finished)] == [0, 1]


@pytest.mark.parametrize("preset", ["fusion", "mrspt"])
def test_estimates_on_a_gpu_share_their_shapes_wait_once_and_equal_the_cpus(preset):
    method, shapes = Method.from_config(make_plan([f"method={preset}"]).configs[0]), []
    for seconds in ([9], [10, 15.5, 12]):
        faces = [face_trace(60 + each, each, regions=4) for each in seconds]
        subjects = [Subject("a", number, face) for number, face in enumerate(faces)]
        with counting() as counts:
            on_gpu = estimation.estimate(method, subjects, GPU)
        assert counts.waits == ["synchronize"]
        shapes.append(counts.fft_shapes)
        for ours, theirs in zip(on_gpu, estimation.estimate(method, subjects, CPU), strict=True):
            assert ours.status == theirs.status == "ok"
            np.testing.assert_allclose(
                ours.window_heart_rate_bpm, theirs.window_heart_rate_bpm, atol=0.01
            )
    assert shapes[0] == shapes[1]


def test_the_count_of_waits_sees_each_kind():
    with counting() as counts:
        values = torch.ones(3)
        values.sum().item(), values[values > 0], values[[0]], values.to(GPU), values.cpu()
        values.to(GPU, non_blocking=True)[1:]
    assert len(counts.waits) == 5
