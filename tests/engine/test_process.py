from rppg_gpu.engine.process import worker_environment


def allocator_settings():
    return dict(pair.split("=") for pair in worker_environment()["GLIBC_TUNABLES"].split(":"))


def test_the_users_own_allocator_settings_win(monkeypatch):
    monkeypatch.delenv("GLIBC_TUNABLES", raising=False)
    ours = allocator_settings()
    theirs = {"glibc.malloc.trim_threshold": "4096", "glibc.malloc.arena_max": "1"}
    monkeypatch.setenv("GLIBC_TUNABLES", ":".join(map("=".join, theirs.items())))
    assert "glibc.malloc.trim_threshold" in ours
    assert allocator_settings() == ours | theirs
