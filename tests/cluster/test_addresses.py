"""Which addresses a scheduler offers, and how a worker job picks one."""

import socket
from types import SimpleNamespace

import psutil
import pytest

from dprox import InputError
from dprox.cluster.addresses import listening
from dprox.cluster.join import answering, credentials

pytestmark = pytest.mark.quick

NETWORKS = {  # address, whether it is up, bytes received
    "lo": ("127.0.0.1", True, 900),
    "docker0": ("172.17.0.1", True, 0),
    "ib0": ("10.1.0.5", True, 500),
    "eth1": ("10.2.0.5", False, 700),
    "usb0": ("169.254.0.2", True, 800),
}


@pytest.fixture
def debian_host(monkeypatch):
    """Imitates a host with those networks, whose name resolves to 127.0.1.1. Nothing listens."""
    networks = dict(NETWORKS)

    def each(make):
        return lambda **options: {name: make(*facts) for name, facts in networks.items()}

    address = each(lambda ip, up, received: [SimpleNamespace(family=socket.AF_INET, address=ip)])
    monkeypatch.setattr(psutil, "net_if_addrs", address)
    monkeypatch.setattr(psutil, "net_if_stats", each(lambda ip, up, received: SimpleNamespace(isup=up)))
    monkeypatch.setattr(psutil, "net_io_counters", each(lambda ip, up, n: SimpleNamespace(bytes_recv=n)))
    monkeypatch.setattr(socket, "gethostname", lambda: "login")
    monkeypatch.setattr(socket, "gethostbyname", {"login": "127.0.1.1", "login-ib": "10.1.0.5"}.get)
    return networks


@pytest.mark.parametrize("options", [{}, {"host": "login"}, {"host": "0.0.0.0"}, {"port": 9000}])
@pytest.mark.parametrize("tls", [True, False])
def test_loopback_is_not_offered_while_there_is_another_address(debian_host, options, tls):
    assert listening(options, tls) == options | {"host": ["10.1.0.5", "172.17.0.1"]}


@pytest.mark.parametrize("options", [{"host": "127.0.0.1"}, {"host": "login-ib"}, {"interface": "eth0"}])
def test_a_profiles_own_choice_holds(debian_host, options):
    assert listening(options, True) == options


def test_a_host_with_no_network_offers_loopback(debian_host):
    del debian_host["docker0"], debian_host["ib0"]
    assert listening({}, True) == {"host": ["127.0.0.1"]}


def test_a_worker_takes_the_first_address_that_answers():
    with socket.socket() as deaf, socket.create_server(("127.0.0.1", 0)) as server:
        deaf.bind(("127.0.0.1", 0))
        wrong, right = (f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in (deaf, server))
        assert answering([wrong, right], None, 60) == right
        with pytest.raises(InputError, match=f"cannot reach the scheduler at {wrong} .Connection refused"):
            answering([wrong], None, 60)


def test_keys_that_a_node_cannot_see_are_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot read the keys.*shared-temp-directory"):
        credentials(tmp_path, 0)
