"""AD936x boards, through pyadi-iio. Importing this needs no libiio; connecting does."""

from radios.board.bench import Bench
from radios.board.connection import attached_uri
from radios.board.driver import Board
from radios.board.programme import Programme
from radios.board.radio import BoardRadio
from radios.board.tuning import Tuning

__all__ = ["Bench", "Board", "BoardRadio", "Programme", "Tuning", "attached_uri"]
