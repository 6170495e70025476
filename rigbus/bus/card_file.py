"""A service's card on its own disk, by which Stop finds it without the directory."""

import contextlib
from pathlib import Path

from google.protobuf.message import DecodeError

from rigbus.files import read_file, replace_file
from rigbus.v1.directory_pb2 import Card


def save_card(folder: Path, card: Card) -> None:
    with contextlib.suppress(OSError):  # on a full disk, the directory still has it
        replace_file(folder / "card", card.SerializeToString())


def read_card(folder: Path) -> Card | None:
    """The card that a service's latest process started with, if there is one."""
    try:
        return Card.FromString(read_file(folder / "card"))
    except (OSError, DecodeError):
        return None
