"""Real Ray clusters, on 127.0.0.1."""

from ipaddress import ip_address
from unittest.mock import MagicMock

import numpy as np
import psutil
import pytest

pytest.importorskip("ray", reason="Ray has no wheels for this Python")

import ray
from ray.cluster_utils import Cluster

from rppg_gpu.cli import main
from rppg_gpu.config import make_plan
from rppg_gpu.errors import UsageError
from rppg_gpu.executors import ray as ray_executor
from rppg_gpu.inputs.discover import find_sources
from rppg_gpu.messages import Lost, Setup, Started
from rppg_gpu.resources import WORKER_BYTES
from rppg_gpu.run import run
from tests.support.runs import (
    all_gone,
    assert_same_tables,
    by_name,
    clip,
    clips,
    faulty_config,
    opened,
    run_here,
    wait_until,
)


@pytest.fixture
def two_nodes():
    size = {"num_cpus": 1, "memory": 2 * WORKER_BYTES, "object_store_memory": 100 << 20}
    with ray_executor.loopback_only():
        nodes = Cluster(initialize_head=True, head_node_args=size | {"include_dashboard": False})
        try:
            second = nodes.add_node(**size)
            yield nodes, second
        finally:
            ray.shutdown()
            nodes.shutdown()


def assert_loopback_only(processes):
    sockets = [
        s for process in processes if process.is_running() for s in process.net_connections()
    ]
    hosts = {end.ip.removeprefix("::ffff:") for s in sockets for end in (s.laddr, s.raddr) if end}
    assert hosts
    assert all(ip_address(host).is_loopback for host in hosts), hosts


def test_two_nodes_give_the_local_result_also_when_one_is_killed(tmp_path, two_nodes):
    (nodes, second), inputs = two_nodes, clips(tmp_path / "in", 8)
    run_here(inputs, tmp_path / "local")
    words = ["executor=ray", f"executor.address={nodes.address}", "method=mps"]
    assert nodes.address.startswith("127.0.0.1:")
    run(find_sources([inputs]), tmp_path / "whole", make_plan(words))
    assert_same_tables(tmp_path / "whole", tmp_path / "local")

    def kill_second_node(outcome):
        if len(outcome.devices) == 2 and opened(inputs) and second in nodes.worker_nodes:
            assert outcome.finished < 8
            assert_loopback_only(psutil.Process().children(recursive=True))
            nodes.remove_node(second, allow_graceful=False)

    slowly = ["decoder=faulty", "decoder.pause_s=0.005", "executor.batch_size=2"]
    plan = make_plan(words + slowly, faulty_config(tmp_path / "conf"))
    run(find_sources([inputs]), tmp_path / "broken", plan, kill_second_node)
    assert "Ray lost the worker" in (tmp_path / "broken/run.log").read_text()
    assert_same_tables(tmp_path / "broken", tmp_path / "local")


def test_two_nodes_export_the_local_chunks(tmp_path, two_nodes):
    words = ["export", str(clips(tmp_path / "in", 4)), "--side", "18", "--frames", "60"]
    on_ray = ["executor=ray", f"executor.address={two_nodes[0].address}"]
    assert main([*words, "-o", str(tmp_path / "here"), "executor=inline"]) == 0
    assert main([*words, "-o", str(tmp_path / "ray"), *on_ray]) == 0
    here, there = (sorted((tmp_path / name).glob("chunks/*.npy")) for name in ("here", "ray"))
    assert len(here) == 16
    assert [path.name for path in here] == [path.name for path in there]
    for ours, theirs in zip(here, there, strict=True):
        np.testing.assert_allclose(np.load(ours), np.load(theirs), rtol=2e-3, atol=2e-3)


def test_a_local_cluster_isolates_a_crash_and_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    inputs, before, started = clips(tmp_path / "in", 1), psutil.Process().children(True), set()
    clip(inputs / "crash.mp4")

    def look(outcome):
        if not started:
            started.update(set(psutil.Process().children(recursive=True)) - set(before))
            assert_loopback_only(started)

    words = ["executor=ray", "executor.workers=1", "method=mps", "decoder=faulty"]
    plan = make_plan(words, faulty_config(tmp_path / "conf"))
    run(find_sources([inputs]), tmp_path / "out", plan, look)
    assert by_name(tmp_path / "out") == {"clip0": "ok", "crash": "unreadable"}
    assert started
    wait_until(lambda: all_gone(started))


def test_each_gpu_gets_a_worker_and_a_share_of_the_cores():
    def node(alive=True, **resources):
        return {"Alive": alive, "Resources": {"memory": 99 * WORKER_BYTES} | resources}

    nodes = [node(CPU=8), node(CPU=32, GPU=4), node(CPU=12, GPU=1), node(False, CPU=1, GPU=8)]
    setup, needs = ray_executor._placement(Setup((), None, "auto", 1, None), nodes)
    assert (setup.device, setup.threads) == ("cuda", 8)
    assert [ray_executor._room(each, needs) for each in nodes] == [0, 4, 1, 0]


def test_gpus_that_join_later_are_asked_for_and_used(monkeypatch):
    has = {"memory": 9 * WORKER_BYTES}
    nodes = [{"Alive": True, "Resources": has | {"CPU": 2}}]
    monkeypatch.setattr(ray, "is_initialized", lambda: True)
    monkeypatch.setattr(ray, "nodes", lambda: nodes)
    monkeypatch.setattr(ray, "remote", MagicMock())
    monkeypatch.setattr(ray, "kill", lambda actor: None)
    config = make_plan(["executor=ray", "executor.address=auto"]).executor
    auto, cuda = (
        ray_executor.RayExecutor(Setup((), None, device, 1, None), 99, config)
        for device in ("auto", "cuda")
    )
    assert [link.kind.needs.get("GPU") for link in cuda._links] == [1]
    nodes.append({"Alive": True, "Resources": has | {"CPU": 16, "GPU": 2}})
    for executor in (auto, cuda):
        executor._grow()
    assert [link.kind.setup.device for link in auto._links] == ["cpu", "cpu", "cuda", "cuda"]
    assert len(cuda._links) == 2

    # An actor's further workers get numbers of their own, and are all lost with it.
    monkeypatch.setattr(ray, "get", lambda call: [(1, Started(1)), (0, Started(1))])
    assert [worker for worker, _ in cuda._answer(1)] == [2, 1]
    cuda.send(2, "job")
    assert cuda._links[1].outbox == [(1, "job")]
    monkeypatch.setattr(ray, "get", MagicMock(side_effect=ray.exceptions.RayError("gone")))
    assert [(worker, type(event)) for worker, event in cuda._answer(1)] == [(1, Lost), (2, Lost)]


def test_a_cluster_of_its_own_cannot_wait_for_a_gpu(monkeypatch):
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    monkeypatch.setattr(ray_executor, "_connect", lambda address: None)
    monkeypatch.setattr(ray, "nodes", lambda: [{"Alive": True, "Resources": {"CPU": 2}}])
    config = make_plan(["executor=ray"]).executor
    with pytest.raises(UsageError, match="no GPU"):
        ray_executor.RayExecutor(Setup((), None, "cuda", 1, None), 1, config)
