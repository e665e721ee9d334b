"""Hosts of their own in network namespaces, with a radio between them that nftables switches and spoils."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from itertools import count, permutations
from pathlib import Path

COMMAND = str(Path(sys.executable).with_name("dro-swarm"))


class NoHosts(Exception):
    """Why this machine cannot make any."""


def call(line, **options):
    return subprocess.run(line.split(), check=True, capture_output=True, text=True, **options).stdout


def both_ways(pairs):
    return [link for one, other in pairs for link in ((one, other), (other, one))]


def address(index):
    return f"10.77.0.{index + 1}"


class Hosts:
    """Joined by a bridge that is in a namespace too, so nothing reaches this machine's own network."""

    def __init__(self, size, cleanup):
        self._switch, self._cleanup = f"dro{secrets.token_hex(3)}", cleanup
        self.names = [f"{self._switch}-{index}" for index in range(size)]
        self.all_links = list(permutations(range(size), 2))
        for name in (self._switch, *self.names):
            try:
                call(f"ip netns add {name}")
            except subprocess.CalledProcessError as refusal:
                raise NoHosts(f"cannot make a network namespace: {refusal.stderr}") from None
            cleanup.callback(call, f"ip netns delete {name}")
        call(f"ip -n {self._switch} link add air up type bridge mcast_snooping 0")
        for index, name in enumerate(self.names):
            call(f"ip -n {self._switch} link add port{index} up master air type veth peer name radio netns {name}")
            steps = [f"address add {address(index)}/24 dev radio", "link set radio up", "link set lo up"]
            call(f"ip -n {name} -batch -", input="\n".join([*steps, "route add default dev radio"]))

    def link(self, links, loss=0):
        """Only these (sender, receiver) pairs pass, for ARP too, less `loss` per cent of their IP packets."""
        for index, name in enumerate(self.names):
            senders = ", ".join(address(sender) for sender, receiver in links if receiver == index)
            others = f"!= {{ {senders or address(index)} }}"
            rules = [f"iifname radio ip saddr {others} counter drop"]
            rules += [f"iifname radio numgen random mod 100 < {loss} counter drop"] * bool(loss)
            tables = [
                f"table ip radio {{ chain in {{ type filter hook prerouting priority -450; {'; '.join(rules)}; }}; }}",
                f"table arp radio {{ chain in {{ type filter hook input priority 0; arp saddr ip {others} drop; }}; }}",
            ]
            call(f"ip netns exec {name} nft -f -", input="\n".join(["flush ruleset", *tables]))

    def ip(self, index, *steps):
        call(f"ip -n {self.names[index]} -batch -", input="\n".join(steps))

    def pin_neighbours(self):
        """Gives each host the others' hardware addresses, as a one-way link needs."""
        found = [json.loads(call(f"ip -n {name} -json link show radio"))[0]["address"] for name in self.names]
        entries = [
            f"neigh replace {address(at)} lladdr {each} dev radio nud permanent" for at, each in enumerate(found)
        ]
        for index in range(len(self.names)):
            self.ip(index, *entries[:index], *entries[index + 1 :])

    def drop_multicast(self):
        """As many access points do. ARP's broadcasts still pass."""
        chain = "chain on { type filter hook forward priority 0; ip daddr 224.0.0.0/4 drop; }"
        call(f"ip netns exec {self._switch} nft -f -", input=f"table bridge air {{ {chain}; }}")

    def keep_switching(self, links_of, loss):
        """`links_of` gives the links of each second, by its number."""
        stop = threading.Event()

        def switch():
            began = time.monotonic()
            for second in count(1):
                if stop.wait(began + second - time.monotonic()):
                    return
                self.link(links_of(second), loss)

        self.link(links_of(0), loss)
        thread = threading.Thread(target=switch, daemon=True)
        thread.start()
        self._cleanup.callback(thread.join)
        self._cleanup.callback(stop.set)

    def dropped(self, index):
        """Packets, since the links were last set."""
        return sum(map(int, re.findall(r"packets (\d+)", call(f"ip netns exec {self.names[index]} nft list ruleset"))))

    def bytes_sent(self):
        """By all hosts so far, with every header."""
        ports = json.loads(call(f"ip -n {self._switch} -json -stats link show master air"))
        return sum(port["stats64"]["rx"]["bytes"] for port in ports)

    def start(self, index, *words, variables=(), **options):
        """A process on that host, which does not outlive the hosts."""
        environment = dict(os.environ, ROS_AUTOMATIC_DISCOVERY_RANGE="SUBNET")
        environment.pop("ROS_LOCALHOST_ONLY", None)
        environment["FASTDDS_BUILTIN_TRANSPORTS"] = "UDPv4"  # hosts share no memory, but network namespaces do
        environment.update(variables)
        line = ["ip", "netns", "exec", self.names[index], *map(str, words)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True, "env": environment}
        process = self._cleanup.enter_context(subprocess.Popen(line, **pipes | options))
        self._cleanup.callback(process.kill)
        return process

    def start_agent(self, index, scenario, overrides, log):
        settings = [word for key, value in overrides.items() for word in ("--set", f"{key}={value}")]
        words = "agent", scenario, "--name", f"agent{index}", "--json", *settings
        return self.start(index, COMMAND, *words, stderr=self._cleanup.enter_context(log.open("w")))


def ends_of(agents):
    return [json.loads(agent.communicate(timeout=280)[0]) for agent in agents]


@contextmanager
def made_hosts(size):
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        raise NoHosts("network namespaces need root, ip and nft")
    with ExitStack() as cleanup:
        yield Hosts(size, cleanup)
