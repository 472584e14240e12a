"""AD936x boards, through pyadi-iio. Importing this needs no libiio; connecting does."""

from radios.board.connection import attached_uri
from radios.board.driver import Board, Tuning
from radios.board.radio import BoardRadio

__all__ = ["Board", "BoardRadio", "Tuning", "attached_uri"]
