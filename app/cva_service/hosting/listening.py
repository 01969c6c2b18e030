"""The API's socket."""

import ipaddress
import socket

from cva_service.settings import Settings


class CannotStart(Exception):
    """The message says what to change."""


def check_exposure(address: str, settings: Settings) -> None:
    if not (ipaddress.ip_address(address).is_loopback or settings.api_keys or settings.allow_anonymous):
        raise CannotStart(
            f"{address} can be reached from other hosts. Set CVA_API_KEYS, "
            "or CVA_ALLOW_ANONYMOUS=true to serve everyone without a key."
        )


def listen(settings: Settings) -> socket.socket:
    """Binds before anything else starts, so that a taken port is found at once."""
    try:
        found = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        check_exposure(str(address[0]), settings)
        listener = socket.create_server(address, family=family, backlog=2048)
    except OSError as error:
        raise CannotStart(f"cannot listen on {settings.host}, port {settings.port}: {error.strerror}.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def reachable_host(host: str) -> str:
    """The address at which this host reaches a socket that is bound to `host`."""
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)


def base_url(settings: Settings) -> str:
    host = reachable_host(settings.host)
    return f"http://[{host}]:{settings.port}" if ":" in host else f"http://{host}:{settings.port}"
