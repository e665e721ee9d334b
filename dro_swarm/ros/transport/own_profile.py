"""The Fast DDS profile of a process that is ours alone: a bundled one, with transports that never make it wait.

Shared memory is left out, as a killed process can leave one of its mutexes locked. UDP sends do not block, as packets
for an absent host fill the send buffer while they await ARP. A full buffer then drops packets to everyone, so this
host's own traffic has a second socket.
"""

import socket
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from dro_swarm.data_files import share_folder
from dro_swarm.ros.transport.dds_profiles import (
    PROFILE_VARIABLES,
    STAYS_LOCAL,
    bundled_profile,
    discovery_port,
    has_local_range,
    profile_variable,
    reaches_other_hosts_by_fast_dds,
    uses_fast_dds,
)

_BUILTIN = "FASTDDS_BUILTIN_TRANSPORTS"
_LOOPBACK, _MULTICAST = "127.0.0.1", "239.255.0.1"
_SEND_BUFFER = 4 << 20  # bytes; Linux grants at most net.core.wmem_max
_LOCAL_PROBES, _PROBES = 32, 4  # participants that are looked for on a listed host: ROS's number, and Fast DDS's
# A busy host's first participants are not ours. So ours also listen where those of these indices would.
_OWN_INDICES = range(100, 104)
_TRANSPORT = """<transport_descriptor><transport_id>{name}</transport_id><type>UDPv4</type>
  <sendBufferSize>{buffer}</sendBufferSize><non_blocking_send>true</non_blocking_send>
  <maxInitialPeersRange>{probes}</maxInitialPeersRange>{only}</transport_descriptor>"""
_ONLY_LOOPBACK = f"<interfaceWhiteList><address>{_LOOPBACK}</address></interfaceWhiteList>"


def own_environment(environment: Mapping[str, str], live: bool, path: Path) -> dict[str, str]:
    """Writes the profile to `path`, and returns the variables to set. A profile that the user wrote stands."""
    given = environment.keys() & PROFILE_VARIABLES
    if not uses_fast_dds(environment):
        return {}
    if not all(_is_bundled(Path(environment[name])) for name in given):
        can_be_told = _BUILTIN not in environment and environment.get("ROS_DISTRO") not in ("humble", "iron")
        return {_BUILTIN: "DEFAULT?non_blocking=true"} if can_be_told else {}
    base = bundled_profile(environment, live and reaches_other_hosts_by_fast_dds(environment))
    variables = dict.fromkeys({profile_variable(environment), *given}, str(path))
    profiles = ElementTree.fromstring(base.read_text(encoding="utf-8").replace(" xmlns=", " namespace="))
    profiles.attrib = {"xmlns": profiles.attrib["namespace"]}
    if environment.get(_BUILTIN, "") in ("", "DEFAULT", "UDPv4"):
        _add_transports(profiles, environment)
        if has_local_range(environment):  # under which ROS would add transports of its own
            variables |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT", "ROS_LOCALHOST_ONLY": ""}
            variables |= {} if reaches_other_hosts_by_fast_dds(environment) else {STAYS_LOCAL: "1"}
    path.write_bytes(ElementTree.tostring(profiles))
    return variables


def _is_bundled(profile: Path) -> bool:
    with suppress(OSError):
        return (share_folder() / "config" / profile.name).read_bytes() == profile.read_bytes()
    return False


def _add_transports(profiles: ElementTree.Element, environment: Mapping[str, str]) -> None:
    is_local, rtps = has_local_range(environment), _child(_child(profiles, "participant"), "rtps")
    transports = {"dro_swarm_udp": _ONLY_LOOPBACK * (environment.get("ROS_LOCALHOST_ONLY") == "1")}
    transports |= {"dro_swarm_loopback": _ONLY_LOOPBACK} if reaches_other_hosts_by_fast_dds(environment) else {}
    for name, only in transports.items():
        text = _TRANSPORT.format(
            name=name, buffer=_SEND_BUFFER, probes=_LOCAL_PROBES if is_local else _PROBES, only=only
        )
        _child(profiles, "transport_descriptors").append(ElementTree.fromstring(text))
        ElementTree.SubElement(_child(rtps, "userTransports"), "transport_id").text = name
    _child(rtps, "useBuiltinTransports").text = "false"
    builtin, peers = _child(rtps, "builtin"), _static_peers(environment)
    if is_local:  # as ROS does it: a unicast locator takes the place of the default multicast one
        _add_locators(builtin, "metatrafficUnicastLocatorList", [("0.0.0.0", 0)])
        _add_locators(builtin, "initialPeersList", [(address, 0) for address in (*peers, _LOOPBACK)])
    elif peers:
        ports = [discovery_port(environment, index) for index in _OWN_INDICES]
        _add_locators(builtin, "metatrafficUnicastLocatorList", [("0.0.0.0", 0), ("0.0.0.0", ports[0])])
        _add_locators(builtin, "metatrafficMulticastLocatorList", [(_MULTICAST, 0)])
        _add_locators(builtin, "initialPeersList", [(address, port) for address in peers for port in ports])


def _static_peers(environment: Mapping[str, str]) -> list[str]:
    """The addresses of those that ROS would use, less any name that does not resolve yet."""
    is_read = environment.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "") in ("", "SUBNET", "LOCALHOST")
    is_read &= environment.get("ROS_LOCALHOST_ONLY") != "1" and environment.get("ROS_DISTRO") != "humble"
    addresses = []
    for name in filter(None, environment.get("ROS_STATIC_PEERS", "").split(";") if is_read else ()):
        with suppress(OSError, UnicodeError):
            addresses.append(socket.gethostbyname(name))
    return addresses


def _child(parent: ElementTree.Element, tag: str) -> ElementTree.Element:
    """A new one comes first, as transports must be described before they are used."""
    if (found := parent.find(tag)) is None:
        parent.insert(0, found := ElementTree.Element(tag))
    return found


def _add_locators(builtin: ElementTree.Element, tag: str, locators: Iterable[tuple[str, int]]) -> None:
    """The port 0 leaves the choice to Fast DDS."""
    for address, port in locators:
        text = f"<locator><udpv4><address>{address}</address><port>{port}</port></udpv4></locator>"
        _child(builtin, tag).append(ElementTree.fromstring(text))
