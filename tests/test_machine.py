import os

import pytest

from pgre.machine import machine_memory

V1 = "35 26 0:31 {} /sys/fs/cgroup/memory rw,nosuid shared:15 - cgroup cgroup rw,memory"
V2 = "30 24 0:26 {} /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
NO_V1_LIMIT = 9223372036854771712


def system(root, groups, mount, limits):
    files = {"proc/self/cgroup": groups, "proc/self/mountinfo": mount}
    files |= {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{content}\n")
    return root


@pytest.mark.parametrize(
    ("groups", "mount", "limits"),
    [
        ("0::/", V2.format("/"), {"memory.max": 5000}),
        ("", "", {"memory.max": 5000}),
        (
            "0::/slurm/job_7/step_0",
            V2.format("/"),
            {
                "slurm/job_7/step_0/memory.max": "max",
                "slurm/job_7/memory.max": 5000,
                "slurm/memory.max": 9000,
                "slurm/job_8/memory.max": 10,
            },
        ),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7\n0::/",
            V1.format("/"),
            {
                "memory/memory.limit_in_bytes": NO_V1_LIMIT,
                "memory/slurm/job_7/memory.limit_in_bytes": 5000,
                "memory/other/memory.limit_in_bytes": 10,
            },
        ),
        ("4:memory:/docker/ab", V1.format("/docker/ab"), {"memory/memory.limit_in_bytes": 5000}),
    ],
    ids=["v2 container", "no proc", "v2 nested", "v1 nested", "v1 container"],
)
def test_the_tightest_group_above_the_process_counts(tmp_path, groups, mount, limits):
    assert machine_memory(system(tmp_path, groups, mount, limits)) == 5000


def test_without_a_limit_all_memory_counts(tmp_path):
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    assert machine_memory(tmp_path) == physical
    assert 0 < machine_memory() <= physical
