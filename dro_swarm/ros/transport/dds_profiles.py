"""Middleware settings: a run's traffic stays on this machine, and a robot's lost packets are soon sent again."""

import os
from collections.abc import Mapping
from pathlib import Path

from dro_swarm.data_files import share_folder

PROFILE_VARIABLES = {"FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"}
STAYS_LOCAL = "_DRO_SWARM_LOCAL"  # set where our profile keeps discovery on this host, in the place of ROS's variables
_OTHER_PARTICIPANTS = 32  # of one host, for which there is room beside ours: as many as ROS's own setting looks for
_MOST_PARTICIPANTS = 250
MOST_HISTORY = 5200  # samples. Every profile of ours allows so many, where newer Fast DDS would keep only 400.
_HISTORY = f"""<topic><resourceLimitsQos>
    <max_samples>{10 * MOST_HISTORY}</max_samples><max_samples_per_instance>{MOST_HISTORY}</max_samples_per_instance>
  </resourceLimitsQos></topic>"""
_PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <data_writer profile_name="dro_swarm_writer" is_default_profile="true">{history}</data_writer>
  <data_reader profile_name="dro_swarm_reader" is_default_profile="true">{history}</data_reader>
  <participant profile_name="dro_swarm" is_default_profile="true"><rtps><builtin>
    <mutation_tries>250</mutation_tries>
    <initialPeersList>{peers}</initialPeersList>
  </builtin></rtps></participant>
</profiles>
"""
_PEER = "<locator><udpv4><address>127.0.0.1</address><port>{}</port></udpv4></locator>"
_CYCLONE = "<CycloneDDS><Domain><Discovery><MaxAutoParticipantIndex>{}</MaxAutoParticipantIndex></Discovery></Domain></CycloneDDS>"  # noqa: E501


def uses_zenoh(environment: Mapping[str, str]) -> bool:
    return "zenoh" in environment.get("RMW_IMPLEMENTATION", "")


def _has_fast_dds_2(environment: Mapping[str, str]) -> bool:
    return (environment.get("ROS_DISTRO") or "jazzy") in ("humble", "iron", "jazzy")


def profile_variable(environment: Mapping[str, str]) -> str:
    return "FASTRTPS_DEFAULT_PROFILES_FILE" if _has_fast_dds_2(environment) else "FASTDDS_DEFAULT_PROFILES_FILE"


def _with_profile(environment: Mapping[str, str], profile: Path) -> dict[str, str]:
    """A profile of the user's own stands."""
    return {} if environment.keys() & PROFILE_VARIABLES else {profile_variable(environment): str(profile)}


def bundled_profile(environment: Mapping[str, str], live: bool) -> Path:
    scheduled = "fastdds-radio.xml" if _has_fast_dds_2(environment) else "fastdds3-radio.xml"
    return share_folder() / "config" / ("fastdds-live.xml" if live else scheduled)


def uses_fast_dds(environment: Mapping[str, str]) -> bool:
    return "fastrtps" in (environment.get("RMW_IMPLEMENTATION") or "fastrtps")


def has_local_range(environment: Mapping[str, str]) -> bool:
    """Whether ROS is told to use no multicast. Humble has only the older of the two variables."""
    has_range = environment.get("ROS_DISTRO") != "humble"
    is_local = has_range and environment.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST"
    return is_local or environment.get("ROS_LOCALHOST_ONLY") == "1"


def discovery_port(environment: Mapping[str, str], participant: int) -> int:
    """The RTPS standard's unicast port for the participant of that index on a host."""
    domain = environment.get("ROS_DOMAIN_ID", "")
    return 7410 + 250 * (int(domain) if domain.isdigit() else 0) + 2 * participant


def reaches_other_hosts_by_fast_dds(environment: Mapping[str, str]) -> bool:
    has_peers = environment.get("ROS_STATIC_PEERS") or environment.get("ROS_DISCOVERY_SERVER")
    is_local = environment.get("ROS_LOCALHOST_ONLY") == "1" or (has_local_range(environment) and not has_peers)
    return not (is_local or STAYS_LOCAL in environment) and uses_fast_dds(environment)


def live_environment(environment: Mapping[str, str]) -> dict[str, str]:
    """What a process on a live network lacks."""
    if not reaches_other_hosts_by_fast_dds(environment):
        return {}
    return _with_profile(environment, bundled_profile(environment, live=True))


def _participants(processes: int) -> int:
    """With room for other nodes and another run."""
    return min(2 * processes + _OTHER_PARTICIPANTS, _MOST_PARTICIPANTS)


def cyclone_environment(environment: Mapping[str, str], processes: int) -> dict[str, str]:
    """Cyclone DDS finds no index for a host's 11th or 34th process. The user's settings come last, and so win."""
    if "cyclonedds" not in environment.get("RMW_IMPLEMENTATION", ""):
        return {}
    settings = _CYCLONE.format(_participants(processes)), environment.get("CYCLONEDDS_URI")
    return {"CYCLONEDDS_URI": ",".join(filter(None, settings))}


def local_environment(scratch: Path, processes: int) -> dict[str, str]:
    """This process's environment, for children that may discover only each other and this host's other nodes."""
    environment = dict(os.environ, ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
    for variable in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY"):
        environment.pop(variable, None)
    if environment.get("ROS_DISTRO") == "humble":
        environment["ROS_LOCALHOST_ONLY"] = "1"
    # A list of peers takes the place of multicast. Humble adds none to it, and later releases only the first 32.
    peers = "".join(_PEER.format(discovery_port(environment, number)) for number in range(_participants(processes)))
    profile = scratch / "discovery.xml"
    profile.write_text(_PROFILE.format(history=_HISTORY, peers=peers))
    return environment | _with_profile(environment, profile) | cyclone_environment(environment, processes)
