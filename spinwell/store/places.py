"""Where a run file lies: how SQLite must be told its name, and whether that is on a network."""

import functools
import re
import subprocess
import sys
from pathlib import Path, PurePath, PurePosixPath
from urllib.parse import quote

_NETWORK_TYPES = {"9p", "afpfs", "afs", "ceph", "cifs", "davfs", "nfs", "nfs4", "smb3", "smbfs", "vboxsf", "webdav"}
_NETWORK_TYPES |= {"fuse.glusterfs", "fuse.gvfsd-fuse", "fuse.rclone", "fuse.sshfs"}
_LINUX_MOUNT = re.compile(r"\S+ (?P<point>/\S*) (?P<type>\S+) \S+ \d+ \d+")
_MACOS_MOUNT = re.compile(r".+? on (?P<point>/.*) \((?P<type>[^,()]+)[^()]*\)")


def uri_of(path: PurePath) -> str:
    """SQLite refuses `file://server/share`, so a server goes in the path, after an empty authority."""
    name = path.as_posix()
    if path.drive:  # Windows's long form of a name means the same without its prefix
        name = re.sub(r"^//\?/UNC/", "//", name).removeprefix("//?/")
    return f"file://{'' if name.startswith('/') else '/'}{quote(name, safe='/:', errors='surrogateescape')}"


def on_network(path: Path) -> bool:
    """SQLite's write-ahead log has its index in shared memory, which two computers do not share."""
    folder = path.resolve().parent  # which turns a mapped drive's letter into its server
    if sys.platform == "win32":
        return uri_of(folder).startswith("file:////")
    try:
        return is_network_mount(folder, _mount_table(folder.stat().st_dev))
    except (OSError, subprocess.SubprocessError):  # a system that does not tell
        return False


def hdf5_locking(path: Path) -> bool | None:
    """For `h5py.File`. HDF5 refuses a file that it cannot lock, and many network drives have no locks."""
    return False if on_network(path) else None


@functools.lru_cache(maxsize=64)
def is_network_mount(folder: PurePath, table: str) -> bool:
    """`table` is Linux's /proc/self/mounts, or what macOS's `mount` prints."""
    types = {}
    for line in table.splitlines():
        if mount := _LINUX_MOUNT.fullmatch(line) or _MACOS_MOUNT.fullmatch(line):
            types[PurePosixPath(mount["point"].replace("\\040", " "))] = mount["type"]
    return next((types[point] for point in (folder, *folder.parents) if point in types), None) in _NETWORK_TYPES


@functools.lru_cache(maxsize=16)
def _mount_table(_device: int) -> str:
    """Read again for each device, since a new one may have just been mounted."""
    if (table := Path("/proc/self/mounts")).exists():
        raw = table.read_bytes()
    else:
        raw = subprocess.run(["/sbin/mount"], capture_output=True, check=True, timeout=5).stdout
    return raw.decode(errors="surrogateescape")
