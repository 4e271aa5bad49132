"""The memory that the operating system, a container or a batch scheduler grants. Sizes are bytes, or infinite."""

import ctypes
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")
# The file that holds a group's limit, by the type of file system: cgroups v1 and v2.
_LIMIT_FILES = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}
_SLURM_UNIT = 2**20


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = [
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("physical", ctypes.c_uint64),
        ("other_sizes", ctypes.c_uint64 * 6),
    ]


def physical_memory() -> float:
    if sys.platform == "win32":
        status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
        answered = ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.pointer(status))
        return status.physical if answered else math.inf
    try:
        pages = os.sysconf("SC_PHYS_PAGES")
        return pages * os.sysconf("SC_PAGE_SIZE") if pages > 0 else math.inf
    except (AttributeError, ValueError, OSError):
        return math.inf


def slurm_memory() -> float:
    """What the job was given on this node. Slurm may enforce that by polling, so that no cgroup shows it."""
    # Slurm takes --mem=0 to mean the whole node.
    if "SLURM_MEM_PER_NODE" in os.environ:
        return _SLURM_UNIT * _slurm_number("SLURM_MEM_PER_NODE")
    by_cpus = _slurm_number("SLURM_MEM_PER_CPU") * _slurm_number("SLURM_CPUS_ON_NODE")
    by_gpus = _slurm_number("SLURM_MEM_PER_GPU") * _slurm_number("SLURM_GPUS_ON_NODE")
    return _SLURM_UNIT * min(by_cpus, by_gpus)


def _slurm_number(variable: str) -> float:
    return _positive(os.environ.get(variable, ""))


def cgroup_memory() -> float:
    """The lowest limit of this process's control group and of the groups above it."""
    limits = [_positive(_contents(file)) for file in _limit_files()]
    return min(limits, default=math.inf)


def _limit_files() -> Iterator[Path]:
    groups = _own_groups()
    for kind, root, mount_point in _memory_mounts():
        group = groups.get(kind, root)
        # A container mounts only a branch of the tree. If that does not hold the group, its top is the best guide.
        visible = group.is_relative_to(root) and ".." not in group.parts
        branch = group.relative_to(root) if visible else PurePosixPath()
        for level in (branch, *branch.parents):
            yield mount_point / level / _LIMIT_FILES[kind]


def _own_groups() -> dict[str, PurePosixPath]:
    """This process's group under each version of cgroups, from lines of the form number:controllers:group."""
    groups = {}
    for controllers, group in re.findall(r"^\d+:([^:\n]*):(.*)$", _contents(PROCESS / "cgroup"), re.MULTILINE):
        if not controllers:
            groups["cgroup2"] = PurePosixPath(group)
        elif "memory" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(group)
    return groups


def _memory_mounts() -> Iterator[tuple[str, PurePosixPath, Path]]:
    """Each mounted tree that may limit memory: its type, the group at its top, and where it is."""
    for line in _contents(PROCESS / "mountinfo").splitlines():
        mount, _, file_system = line.partition(" - ")
        kind = file_system.partition(" ")[0]
        options = file_system.rpartition(" ")[2].split(",")
        if kind == "cgroup2" or (kind == "cgroup" and "memory" in options):
            root, mount_point = map(_unescaped, mount.split(" ")[3:5])
            yield kind, PurePosixPath(root), Path(mount_point)


def _unescaped(path: str) -> str:
    """The kernel writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _contents(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""


def _positive(text: str) -> float:
    """Anything but a positive whole number, such as "max" or nothing, sets no limit."""
    number = int(text) if text.strip().isdecimal() else 0
    return number or math.inf
