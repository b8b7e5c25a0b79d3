"""A real DNS server for the hosts of a Network."""

import contextlib
import signal
from pathlib import Path
from typing import Callable, Iterable, Iterator

from harness.netns import Network
from harness.process import Process
from harness.waiting import wait_until


@contextlib.contextmanager
def name_server(network: Network, folder: Path, name: str,
                settings: str = "") -> Iterator[Callable[[Iterable[str]], None]]:
    """Gives a function that sets the addresses of `name`. `settings` go in each resolv.conf."""
    records = folder / "records"
    records.write_text("")
    for host in network.hosts:
        host.replace_file("/etc/resolv.conf", f"nameserver {network.switch.address}\n{settings}")

    def publish(addresses: Iterable[str]) -> None:
        readings = dns.log().count("read ")
        records.write_text("".join(f"{address} {name}\n" for address in addresses))
        dns.signal(signal.SIGHUP)
        wait_until(lambda: dns.log().count("read ") > readings, "dnsmasq to read the records")

    command = ["dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts",
               f"--addn-hosts={records}", "--local=/#/"]
    with Process([*network.switch.prefix, *command], folder / "dnsmasq.log") as dns:
        wait_until(lambda: "read " in dns.log(), "dnsmasq to start")
        yield publish
