"""A virtual AD936x board that speaks the iiod protocol on 127.0.0.1."""

from radios.virtual.board import VirtualBoard
from radios.virtual.ether import Ether
from radios.virtual.server import BoardServer

__all__ = ["BoardServer", "Ether", "VirtualBoard"]
