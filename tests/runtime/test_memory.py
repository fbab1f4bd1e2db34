import pytest

from gasjax.runtime.memory import free_on_host

V1, V2 = "sys/fs/cgroup/memory/", "sys/fs/cgroup/"


@pytest.mark.parametrize(
    ("groups", "files", "free"),
    [
        ("0::/", {V2 + "memory.max": "max"}, 1024_000),
        ("0::/", {V2 + "memory.max": 900, V2 + "memory.current": 300}, 600),
        (
            "0::/slurm/job/step",
            {
                V2 + "slurm/job/step/memory.max": "max",
                V2 + "slurm/job/memory.max": 900,
                V2 + "slurm/job/memory.current": 500,
                V2 + "slurm/job/memory.stat": "anon 400\ninactive_file 100",
            },
            500,
        ),
        (
            "5:cpu,cpuacct:/other\n4:memory:/docker/abc",
            {V1 + "memory.limit_in_bytes": 800, V1 + "memory.usage_in_bytes": 100},
            700,
        ),
        ("0::/", {V2 + "memory.max": 900, V2 + "memory.current": 901}, 0),
    ],
    ids=["no limit", "in use", "nested", "version 1", "full"],
)
def test_free_memory_is_the_least_room_in_any_group(tmp_path, groups, files, free):
    system = {"proc/meminfo": "MemAvailable:   1000 kB", "proc/self/cgroup": groups}
    for name, content in (system | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert free_on_host(tmp_path) == free
