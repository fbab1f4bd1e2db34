"""Compiles a JAX function for an H100 with no GPU present, and counts the kernels of one call.

It needs ptxas on the PATH, and on PYTHONPATH the CUDA plug-in of JAX's own version (400 MB, without
NVIDIA's libraries), which `make` puts in `.venv/cuda`. The plug-in logs that it found no CUDA
libraries, which is harmless. Calls into cuSOLVER do not compile this way, and nothing is autotuned.
"""

import re
from collections.abc import Callable
from typing import Any

import jax
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

# The card's figures are from openxla/xla#25919.
H100 = """
platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3"
runtime_version { major: 13 } dnn_version_info { major: 9 minor: 12 }
gpu_device_info {
  cuda_compute_capability { major: 9 }
  core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  device_memory_size: 84929347584 memory_bandwidth: 3352320000000 l2_cache_size: 52428800
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472
  registers_per_block_limit: 65536 registers_per_core_limit: 65536
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
}"""


def compile_for_h100(function: Callable[..., Any], *arrays: Any) -> Any:
    (device,) = topologies.get_topology_desc(
        "h100", "cuda", target_config=H100, topology="1x1x1"
    ).devices
    place = NamedSharding(Mesh([device], ("device",)), PartitionSpec())
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place), arrays)
    with jax.default_matmul_precision("highest"):
        return jax.jit(function).lower(*shapes).compile({"xla_gpu_enable_triton_gemm": False})


def launches(compiled: Any, open_trips: int | None = None) -> tuple[int, int]:
    """Kernels run one after another, and branches for which the host must wait on the device.

    A loop whose length is data counts `open_trips` times, and may not lie inside another loop.
    """
    blocks = re.findall(
        r"^(ENTRY )?%?([\w.-]+) .*\{\n((?:  .*\n)*)\}", compiled.as_text(), re.MULTILINE
    )
    bodies = {"ENTRY" if entry else name: body for entry, name, body in blocks}

    def count(name: str, nested: bool = False) -> tuple[int, int]:
        kernels = waits = 0
        for line in bodies[name].splitlines():
            kernels += bool(re.search(r" (fusion|custom-call|sort|copy)\(", line))
            waits += " conditional(" in line
            if inner := re.search(r" (?:while\(.*body|call\(.*to_apply)=%?([\w.-]+)", line):
                trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                loop = " while(" in line
                if loop and not trips and (nested or open_trips is None):
                    raise ValueError(f"The length of the loop {inner[1]} is not known.")
                times = int(trips[1]) if trips else open_trips if loop else 1
                each = count(inner[1], nested or loop)
                kernels, waits = kernels + times * each[0], waits + times * each[1]
        return kernels, waits

    return count("ENTRY")
