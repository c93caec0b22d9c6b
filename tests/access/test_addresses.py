import pytest

from proxy.access.addresses import Access, Role
from proxy.common.values import Address, plain_address
from proxy.settings.schema import Settings


def access(**settings):
    return Access(Settings(**settings), admin_port=9128)


@pytest.mark.parametrize(
    ("client", "by_default", "widened"),
    [
        ("127.9.9.9", Role.TRUSTED, Role.TRUSTED),
        ("::1", Role.TRUSTED, Role.TRUSTED),
        ("::ffff:127.0.0.1", Role.TRUSTED, Role.TRUSTED),
        ("198.51.100.7", Role.DENIED, Role.GUARDED),
        ("::ffff:198.51.100.7", Role.DENIED, Role.GUARDED),
        ("198.51.100.1", Role.DENIED, Role.TRUSTED),
        ("203.0.113.1", Role.DENIED, Role.DENIED),
    ],
)
def test_roles(client, by_default, widened):
    address = plain_address(client)
    assert access().role_of(address) is by_default
    assert access(allow="198.51.100.0/24", trust="198.51.100.1").role_of(address) is widened


@pytest.mark.parametrize(
    "host",
    [
        "127.0.0.1",
        "127.255.0.1",
        "::1",
        "0.0.0.0",
        "::",
        "169.254.1.1",
        "fe80::1%eth0",
        "::ffff:169.254.1.1",
    ],
)
def test_protected_destinations(host):
    assert not access().guarded_may_reach(Address(host, 80))
    assert access(allow_destination=str(plain_address(host))).guarded_may_reach(Address(host, 80))


@pytest.mark.parametrize("host", ["203.0.113.1", "2001:db8::1"])
def test_other_destinations_are_open_but_for_the_admin_port(host):
    assert access().guarded_may_reach(Address(host, 8080))
    assert not access().guarded_may_reach(Address(host, 9128))


def test_default_connect_ports():
    assert list(filter(access().guarded_may_connect, range(65536))) == [80, 443]
