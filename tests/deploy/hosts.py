"""Test hosts: network namespaces on one bridge, whose links have a delay and can be cut.

It needs root, and Debian's iproute2, nftables, vde-switch and vde-wirefilter.
"""

import os
import subprocess
from contextlib import ExitStack, contextmanager

from processes import running, wait_until

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


class Host:
    def __init__(self, namespace, address):
        self.namespace, self.address = namespace, address

    def inside(self, *arguments):
        return ["ip", "netns", "exec", self.namespace, *map(str, arguments)]

    def run(self, line):
        subprocess.run(self.inside(*line.split()), check=True)

    def cut_off(self, other):
        """Packets between the two vanish, without a word to either."""
        rules = f"""table ip cut {{
            chain in {{ type filter hook input priority 0; ip saddr {other.address} drop; }}
            chain out {{ type filter hook postrouting priority 0; ip daddr {other.address} drop; }}
        }}"""
        subprocess.run(self.inside("nft", "-f", "-"), input=rules, text=True, check=True)

    def heal(self):
        self.run("nft delete table ip cut")


def _new_host(stack, namespace, address):
    subprocess.run(["ip", "netns", "add", namespace], check=True)
    stack.callback(subprocess.run, ["ip", "netns", "delete", namespace])
    host = Host(namespace, address)
    host.run("ip link set lo up")
    return host


def _plug_in(stack, switch, host, k, delay, folder):
    """The kernel may lack netem, so the link runs through two taps with a filter between them."""
    switch.run(f"ip link add link{k} type veth peer name eth0 netns {host.namespace}")
    host.run(f"ip address add {host.address}/24 dev eth0")
    host.run("ip link set eth0 up")
    switch.run(f"ip link add near{k} type bridge")
    for tap in f"a{k}", f"b{k}":
        switch.run(f"ip tuntap add dev {tap} mode tap")
    for link, bridge in (f"link{k}", f"near{k}"), (f"a{k}", f"near{k}"), (f"b{k}", "lan"):
        switch.run(f"ip link set {link} master {bridge} up")
    switch.run(f"ip link set near{k} up")

    hub = folder / f"hub{k}"
    console = {"stdin": subprocess.PIPE, **QUIET}  # both stop when their input ends
    stack.enter_context(running(switch.inside("vde_switch", "--hub", "--tap", f"a{k}", "--sock", hub), **console))
    wait_until((hub / "ctl").exists)
    stack.enter_context(running(switch.inside("wirefilter", "-v", f"{hub}:tap://b{k}", "-d", delay), **console))


@contextmanager
def network(count, delay, folder):
    """So many hosts, each ``delay`` milliseconds from the bridge. None has a route to anywhere else."""
    prefix = f"hsspipe-{os.getpid()}"
    with ExitStack() as stack:
        switch = _new_host(stack, f"{prefix}-switch", None)
        switch.run("ip link add lan type bridge")
        switch.run("ip link set lan up")
        hosts = [_new_host(stack, f"{prefix}-{k}", f"10.213.0.{k + 1}") for k in range(count)]
        for k, host in enumerate(hosts):
            _plug_in(stack, switch, host, k, delay, folder)
        yield hosts
