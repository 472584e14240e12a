"""Our own receiver against a known channel, and against each paper's best in its own set-up."""

from collections.abc import Sequence

from testbed.papers import balakumar, cirpan, karami, morshed, sadough
from testbed.papers.declaration import (
    Claim,
    Figure,
    Metric,
    Paper,
    Setup,
    ber,
    gap,
    ratio,
    ser,
    sweep,
)

_DOPPLERS = (0.001, 0.003, 0.01)
_MUX = Setup({"link.scheme": "mux"}, frames=6000)
_MUX_LEVELS = (10, 13, 16, 18, 20, 22)
_ECHO = Setup({"link.modulation": "16qam", "faults.echo_db": -12}, frames=4000, as_iq=True)
_JAKES = karami.setup(4, 0.01).but({"channel.model": "jakes"}, frames=600, bad_frames=None)

# The set-up with the paper's best receiver, the levels, the metric, and where they are compared.
_RIVALS: dict[str, tuple[Setup, Sequence[float], Metric, float]] = {
    "karami": (
        karami.setup(2, 0.01, "kalman").but(frames=200),
        (2, 4, 6, 8),
        karami.settled_ber,
        2e-3,
    ),
    "balakumar": (
        balakumar.BASE.but(receiver="ostbc-kalman", frames=1500),
        (-3, -2, -1, 0),
        ser,
        1e-3,
    ),
    "morshed": (morshed.setup("frame-based").but(frames=60_000), (13, 16, 19), ber, 1e-3),
    "cirpan": (
        cirpan.BASE.but(receiver="baum-welch", probe=None, frames=15_000),
        (9, 11, 13),
        ber,
        1e-3,
    ),
    "sadough-8x8": (sadough.large(8, "em").but(frames=2000), (4, 5, 6, 7), ber, 1e-3),
    "sadough-overlay": (sadough.overlay(0.2, "em").but(frames=10_000), (6, 7.5, 9), ber, 1e-3),
    "sadough-map": (
        sadough.faded("16qam", 128, 2).but(receiver="ls+map-aware", frames=2000),
        (10, 11, 12),
        ber,
        1e-3,
    ),
    "sadough-pic": (
        sadough.faded("qpsk", 4, 2).but(receiver="ls+pic-aware", frames=5000),
        (7, 9, 11, 12),
        ber,
        1e-3,
    ),
}


def _mux_figure(doppler: float) -> Figure:
    setup = _MUX.but({"channel.doppler": doppler})
    setups = {name: setup.but(receiver=name) for name in ("perfect+ml", "auto", "wiener", "ls")}
    setups["auto, IQ path"] = setup.but(receiver="auto", as_iq=True)
    curves = [sweep(label, chosen, _MUX_LEVELS) for label, chosen in setups.items()]
    title = f"2x2 QPSK multiplexing, 2 pilots in 20, Jakes fading at doppler {doppler}"
    return Figure(f"mux-{doppler}", title, "SNR (dB)", "BER", curves)


def _rival_figure(name: str) -> Figure:
    setup, levels, metric, _ = _RIVALS[name]
    setup = setup.but(bad_frames=None)  # so that both receivers see the same frames
    curves = [
        sweep(who, setup.but(receiver=who), levels, metric) for who in (setup.receiver, "auto")
    ]
    rate = "SER" if metric is ser else "BER"
    return Figure(name, f"The set-up of {name}", "The paper's measure of SNR (dB)", rate, curves)


PAPER = Paper(
    "auto: a receiver that is told nothing",
    [
        *map(_mux_figure, _DOPPLERS),
        Figure(
            "jakes",
            "Karami's 4x4 set-up on Jakes fading at doppler 0.01",
            "Eb/N0 (dB)",
            "BER",
            [
                sweep(who, _JAKES.but(receiver=who), (5, 10, 15), karami.settled_ber)
                for who in ("dd-ml+mmse", "auto", "perfect+ml")
            ],
        ),
        *map(_rival_figure, _RIVALS),
        Figure(
            "echo",
            "16-QAM Alamouti with an echo of -12 dB, half a symbol late",
            "SNR (dB)",
            "BER",
            [sweep(who, _ECHO.but(receiver=who), (20, 25, 30)) for who in ("wiener", "auto")],
        ),
    ],
    [
        *(
            Claim(
                f"Doppler {doppler}: {who} from perfect+ml at BER 1e-3",
                gap(f"mux-{doppler}", who, "perfect+ml", 1e-3),
                high=allowed,
                unit="dB",
                source="target",
            )
            for who, allowed in (("auto", 0.7), ("auto, IQ path", 1.2))
            for doppler in _DOPPLERS
        ),
        Claim(
            "Karami's 4x4 on Jakes at 10 dB: BER of dd-ml+mmse over that of auto",
            ratio("jakes", "dd-ml+mmse", "auto", 10),
            low=100,
            source="target",
        ),
        *(
            Claim(
                f"{name}: what auto needs more than {setup.receiver}, at {target:.0e}",
                gap(name, "auto", setup.receiver, target),
                high=0.2,
                unit="dB",
                source="target",
            )
            for name, (setup, _, _, target) in _RIVALS.items()
        ),
        Claim(
            "The echo leaves no floor: BER at 30 dB",
            lambda data: data["echo"]["auto"].at(30),
            high=1e-5,
            source="target",
        ),
    ],
)
