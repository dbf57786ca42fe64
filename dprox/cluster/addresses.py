"""The addresses on which a scheduler listens for a queue's workers."""

import ipaddress
import socket
from typing import Any

import psutil

from dprox.cluster.settings import LOOPBACK


def listening(options: dict[str, Any], tls: bool) -> dict[str, Any]:
    """A profile's scheduler options, with hosts that other nodes may reach unless it has chosen one.

    The host's name is no guide: Debian resolves it to 127.0.1.1, and a login node's often belongs to a
    network that compute nodes are not on. So the scheduler listens on each address, and workers try them.
    """
    host = options.get("host")
    if "interface" in options or (host and _is_deliberate(str(host))):
        return options
    if not tls and host is None and not _is_loopback(socket.gethostname()):
        return options | {"host": socket.gethostname()}  # with no keys to guard it, on no more than that
    return options | {"host": own_addresses() or [LOOPBACK]}


def own_addresses() -> list[str]:
    """This host's IPv4 addresses that others could reach. The busiest network is the likeliest, and first."""
    links, traffic = psutil.net_if_stats(), psutil.net_io_counters(pernic=True)
    found = [
        (-traffic[name].bytes_recv if name in traffic else 0, ipaddress.ip_address(each.address))
        for name, addresses in psutil.net_if_addrs().items()
        for each in addresses
        if each.family == socket.AF_INET and (name not in links or links[name].isup)
    ]
    return list(dict.fromkeys(str(ip) for _, ip in sorted(found) if not (ip.is_loopback or ip.is_link_local)))


def _is_deliberate(host: str) -> bool:
    """Whether `host` says where to listen. A name that merely happens to resolve to loopback does not."""
    try:
        return not ipaddress.ip_address(host).is_unspecified
    except ValueError:
        return host == "localhost" or not _is_loopback(host)


def _is_loopback(name: str) -> bool:
    try:
        return ipaddress.ip_address(socket.gethostbyname(name)).is_loopback
    except OSError:
        return name == socket.gethostname()  # as useless; another name is left for dask to refuse
