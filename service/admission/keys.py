"""Bearer keys, and whether a service without any can be reached from other machines."""

import hashlib
import hmac
import ipaddress

import psutil

from service.errors import RefusedError
from service.settings import SHARED, Settings


class Keys:
    """The keys that open the service. With none, it is open to all.

    names: each named key's, and `SHARED` if there are keys without a name or no keys at all.
    """

    def __init__(self, settings: Settings) -> None:
        by_name = ({SHARED: settings.api_keys} if settings.api_keys else {}) | settings.named_keys
        self.names = list(by_name) or [SHARED]
        self.are_needed = bool(by_name)
        self._digests = [(name, _digest(key.get_secret_value())) for name, keys in by_name.items() for key in keys]

    def name_of(self, authorization: str) -> str:
        """Returns the name of the key in an `Authorization` header, or raises a 401.

        Digests hide the keys' lengths, and every key is compared, so the time taken tells nothing.
        """
        if not self.are_needed:
            return SHARED
        scheme, _, key = authorization.partition(" ")
        given = _digest(key.strip())
        matches = [name for name, digest in self._digests if hmac.compare_digest(given, digest)]
        if scheme.lower() != "bearer" or not matches:
            problem = "That is not one of this service's keys" if authorization else "This service needs a key"
            msg = f"{problem}. Send the header Authorization: Bearer KEY."
            raise RefusedError(401, "unauthorized", msg, ("header", "authorization"), {"WWW-Authenticate": "Bearer"})
        return matches[0]


def _digest(key: str) -> bytes:
    return hashlib.sha256(key.encode()).digest()


def listening_addresses() -> list[str]:
    """Asks the system which addresses this process listens on, since ASGI does not tell an app."""
    try:
        sockets = psutil.Process().net_connections("tcp")
    except (psutil.Error, OSError):
        return []
    return [socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN]


def is_loopback(address: str) -> bool:
    """Tells whether only this machine can reach the IP address."""
    return ipaddress.ip_address(address.removeprefix("::ffff:")).is_loopback
