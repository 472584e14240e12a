"""A virtual board whose air is a link's channel."""

from radios.board.radio import DAC_RMS
from radios.emulator import first_use
from radios.virtual import BoardServer, Ether, VirtualBoard
from testbed.link import Link
from testbed.link.emulation import scene

__all__ = ["virtual_board"]


def virtual_board(link: Link, channels: int = 2, port: int = 0, seed: int = 0) -> BoardServer:
    """Return a server to enter with ``with``. A run of `link` on it meets the link's SNR."""
    board = VirtualBoard(channels)
    sent_rms = DAC_RMS * min(link.format.tx, channels) ** 0.5
    ether = Ether(
        scene(link, sent_rms, seed, (channels, channels)),
        sent_rms,
        link.radio.tx_gain_db,
        link.radio.rx_gain_db,
        link.radio.sample_rate,
        first_use(link.waveform),
        link.waveform.period,
        seed,
    )
    return BoardServer(board, ether, port)
