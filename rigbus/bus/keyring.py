"""One computer's folder of CURVE keys, in ZeroMQ's certificate format.

NAME.key_secret is this computer's own, and never leaves it. Each NAME.key is the public key of a
computer that is let in. A public key can also be written as a token, to be pasted or typed.
"""

import base64
import contextlib
import os
import re
import zlib
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.auth.certs import load_certificate
from zmq.utils import z85

from rigbus.errors import InputError, RigbusError
from rigbus.files import delete_file, replace_file, safe_name

_PUBLIC, _SECRET = ".key", ".key_secret"
_KEY = re.compile(b"[%s]{40}" % re.escape(z85.Z85CHARS))
_KEY_BYTES = 32
_CHECK_BYTES = 3


def token_of(name: str, key: bytes) -> str:
    """A public key as NAME=LETTERS, which no shell alters and whose checksum catches a slip."""
    raw = z85.decode(key)
    checksum = zlib.crc32(name.encode() + raw).to_bytes(4)[:_CHECK_BYTES]
    return f"{name}={base64.b32encode(raw + checksum).decode().lower()}"


def read_token(token: str) -> tuple[str, bytes]:
    name, _, letters = token.partition("=")
    with contextlib.suppress(ValueError):
        raw = base64.b32decode(letters.upper())[:_KEY_BYTES]
        key = z85.encode(raw)
        whole = len(raw) == _KEY_BYTES and name == safe_name(name)
        if whole and token_of(name, key) == f"{name}={letters.lower()}":
            return name, key
    raise InputError(
        f"'{name[:40]}=...' is not a whole key; copy it again from what `rigbus keys` prints "
        "on that computer"
    )


@dataclass(frozen=True)
class Keyring:
    """The keys in one folder."""

    folder: Path

    def owners(self) -> list[str]:
        """The names whose secret key is here."""
        return sorted(path.stem for path in self.folder.glob(f"*{_SECRET}"))

    def listed(self) -> dict[str, bytes]:
        """The public keys that are let in, by name. A damaged file lets nobody in."""
        keys = {}
        for path in sorted(self.folder.glob(f"*{_PUBLIC}")):
            with contextlib.suppress(RigbusError):
                keys[path.stem] = self.public(path.stem)
        return keys

    def public(self, name: str) -> bytes:
        remedy = f"run `rigbus keys` on '{name}', and here the `rigbus keys --add` that it prints"
        return _read(self.folder / f"{name}{_PUBLIC}", f"the public key of '{name}'", remedy)[0]

    def pair(self, name: str) -> tuple[bytes, bytes]:
        """The public and the secret key of this computer."""
        path = self.secret_file(name)
        remedy = "run `rigbus keys` on this computer"
        public, secret = _read(path, "this computer's secret key", remedy)
        if not (secret and _KEY.fullmatch(secret) and zmq.curve_public(secret) == public):
            raise RigbusError(f"{path} is damaged; delete it, and {remedy}")
        return public, secret

    def secret_file(self, name: str) -> Path:
        return self.folder / f"{name}{_SECRET}"

    def make(self, name: str) -> bytes:
        """This computer's public key. A pair is made only if it has none."""
        if not self.secret_file(name).exists():
            self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            with (self.folder / ".gitignore").open("a", encoding="utf-8") as ignored:
                ignored.write(f"\n*{_SECRET}\n")  # rig files are often kept in a repository
            public, secret = zmq.curve_keypair()
            with open(self.secret_file(name), "xb", opener=_for_owner_alone) as file:
                file.write(_certificate(public) + b'    secret-key = "%s"\n' % secret)
        self.add(name, public := self.pair(name)[0])
        return public

    def add(self, name: str, key: bytes) -> None:
        self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        replace_file(self.folder / f"{name}{_PUBLIC}", _certificate(key), durable=True)

    def remove(self, name: str) -> None:
        delete_file(self.folder / f"{name}{_PUBLIC}")


def _read(path: Path, what: str, remedy: str) -> tuple[bytes, bytes | None]:
    try:
        public, secret = load_certificate(path)
    except PermissionError:
        raise RigbusError(f"{path} belongs to another user; run rigbus as that user") from None
    except OSError:
        raise RigbusError(f"{what} is missing ({path}); {remedy}") from None
    except (ValueError, IndexError):
        public, secret = b"", None
    if not _KEY.fullmatch(public):
        raise RigbusError(f"{path} is damaged; delete it, and {remedy}")
    return public, secret


def _certificate(public: bytes) -> bytes:
    return b'metadata\ncurve\n    public-key = "%s"\n' % public


def _for_owner_alone(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
