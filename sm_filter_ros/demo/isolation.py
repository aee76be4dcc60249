"""Keeping the DDS traffic of the demo, the tests and the benchmarks away from any robot.

They publish commands on topics such as /cmd_vel, which a robot on the same network would obey.
"""

import ctypes
import os
import socket
import struct
import sys
from pathlib import Path

_NEW_USER, _NEW_NET = 0x10000000, 0x40000000
_SET_INTERFACE_FLAGS, _UP = 0x8914, 0x1
_MARK = "SM_FILTER_NAMESPACE"  # tells a child that it is in ours already
_DOMAINS = range(20, 102)  # above those that people choose, below Linux's ephemeral ports


def isolate() -> str:
    """Confine this process and its children, and say how. Call it before rclpy is initialised.

    They get a network namespace with nothing but loopback where the system allows one, and in any case
    localhost discovery in a domain of their own.
    """
    domains = [domain for domain in _DOMAINS if str(domain) != os.environ.get("ROS_DOMAIN_ID")]
    domain = domains[os.getpid() % len(domains)]
    os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    if "zenoh" in os.environ.get("RMW_IMPLEMENTATION", ""):  # it would go through the robot's router
        del os.environ["RMW_IMPLEMENTATION"]
    for name in (
        *("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "CYCLONEDDS_URI"),
        *("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"),
    ):
        os.environ.pop(name, None)
    private = sys.platform == "linux" and (_already_inside() or (_works_in_a_child() and _enter_namespace()))
    return f"{'a private network namespace' if private else 'localhost discovery'}, domain {domain}"


def _already_inside() -> bool:
    return _MARK in os.environ and os.environ[_MARK] == _namespace()


def _namespace() -> str:
    return str(Path("/proc/self/ns/net").stat().st_ino)


def _works_in_a_child() -> bool:
    """There is no way back out of a namespace whose loopback cannot be brought up, so try it out first."""
    child = os.fork()
    if child == 0:
        status = 1
        try:
            status = 0 if _enter_namespace() else 1
        finally:
            os._exit(status)
    return os.waitpid(child, 0)[1] == 0


def _enter_namespace() -> bool:
    import fcntl

    user, group = os.getuid(), os.getgid()
    unshare = ctypes.CDLL(None).unshare
    if unshare(_NEW_NET) != 0:
        if unshare(_NEW_USER | _NEW_NET) != 0:
            return False
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"{user} {user} 1")
        Path("/proc/self/gid_map").write_text(f"{group} {group} 1")
    with socket.socket() as handle:
        fcntl.ioctl(handle, _SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", _UP))
    os.environ[_MARK] = _namespace()
    return True
