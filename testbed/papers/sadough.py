"""Sadough and Khalighi (2010): coded, iterative receivers with imperfect channel estimates.

Their symbols have unit energy on each antenna, and ``Eb/N0 = rx / (bits rate N0)``, with pilots
and tail not charged. Where the chapter gives no code or length, these are (5,7) and 128 uses.
Sizes are written tx x rx here.
"""

from collections.abc import Callable, Mapping
from math import log10
from typing import Any

from testbed.papers.declaration import (
    Claim,
    Curve,
    Data,
    Figure,
    Paper,
    Setup,
    checked_level,
    checked_value,
    gap,
    ratio,
    sweep,
)
from testbed.papers.values import Value

PILOTS = (2, 4, 8)
# Many labellings partition the set, and their error rates differ. This is the customary one
# for iterative decoding (the Coded Modulation Library's "SP"), row by row; ``16qam-sp`` is another.
_SET_PARTITION = (8, 13, 12, 9, 15, 10, 11, 14, 4, 1, 0, 5, 3, 6, 7, 2)
_PLACES = [divmod(_SET_PARTITION.index(label), 4) for label in range(16)]
_SET_PARTITION_KEYS = {"link.constellation": [[2 * c - 3, 3 - 2 * r] for r, c in _PLACES]}


def faded(modulation: str, fades: int, pilots: int, data_uses: int = 128) -> Setup:
    """2 x 2 multiplexing, where each fade opens with its own pilots."""
    period = data_uses // fades + pilots
    keys = {
        "link.scheme": "mux",
        "link.modulation": modulation,
        "link.code": "5,7",
        "frame.uses": fades * period,
        "frame.pilots": "periodic" if pilots else "none",
        "frame.pilot_uses": pilots or 2,
        "frame.pilot_period": period,
        "channel.model": "block",
        "channel.fade_uses": period,
    }
    return Setup(keys, offset_db=0 if modulation == "qpsk" else 10 * log10(2))


def _levels(first: float, last: float) -> list[float]:
    return [first + step for step in range(round(last - first) + 1)]


def _aware_curves(
    modulation: str,
    fades: int,
    detector: str,
    ends: tuple[float, ...],
    frames: int,
    keys: Mapping[str, Any] | None = None,
) -> list[Curve]:
    """`ends` holds the last level for a known channel, and for each number of pilots."""
    curves = []
    for pilots, last in zip((0, *PILOTS), ends, strict=True):
        setup = faded(modulation, fades, pilots).but(keys, frames=frames, bad_frames=150)
        names = {
            f"mismatched, {pilots}": f"ls+{detector}",
            f"aware, {pilots}": f"ls+{detector}-aware",
        }
        for label, receiver in (names if pilots else {"perfect": f"perfect+{detector}"}).items():
            curves.append(
                sweep(label, setup.but(receiver=receiver), _levels(min(last - 7, 9), last))
            )
    return curves


def large(rx: int, estimator: str, threshold: float = 0.9) -> Setup:
    """8 transmit antennas, 10 pilots and 54 data uses in one fade, 8 iterations."""
    keys = {"link.tx": 8, "link.rx": rx, "receiver.iterations": 8, "receiver.threshold": threshold}
    setup = faded("qpsk", 1, 10, 54).but(keys, offset_db=10 * log10(8 / rx))
    return setup.but(receiver=f"{estimator}+pic", frames=1000, bad_frames=100)


def overlay(share: float, estimator: str) -> Setup:
    """2 x 4, (133,171), 100 uses in one fade, 5 iterations; the level is the SNR times rx / tx."""
    keys = {
        "link.rx": 4,
        "link.code": "133,171",
        "frame.pilots": "overlay",
        "frame.overlay_share": share,
        "receiver.iterations": 5,
    }
    setup = faded("qpsk", 1, 0, 100).but(keys, offset_db=-10 * log10(2))
    return setup.but(receiver=f"{estimator}+pic", frames=2000, bad_frames=100)


def _sensitivity(label: str, scheme: str, modulation: str, detector: str, level: float) -> Curve:
    def with_pilots(_: Setup, pilots: int) -> Setup:
        setup = faded(modulation, 32, pilots, 768).but(
            {"link.scheme": scheme, "link.code": "133,171"}
        )
        return setup.but(
            receiver=f"ls+{detector}", level=level, offset_db=0, frames=250, bad_frames=75
        )

    return sweep(label, Setup({}), (2, 4, 8, 16), vary=with_pilots)


_SEMI_BLIND = {  # label: estimator, threshold, first level, and the check's levels at 1e-3 and 1e-4
    "perfect": ("perfect", 0.9, 3, (4.7, 5.8)),
    "pilots only": ("ls", 0.9, 6, (8.5, 9.1)),
    "th-hd 0.5": ("th-hd", 0.5, 4, (6.5, 7.4)),
    "th-hd 0.9": ("th-hd", 0.9, 5, (7.1, 7.7)),
    "em": ("em", 0.9, 4, (6.3, 7.3)),
}
_SHARES = {2: (4, 10, 20), 5: (4, 10, 20), 15: (4, 6, 8, 9, 10, 11, 20), 20: (4, 6, 8, 9, 10, 20)}
_SCHEMES = {
    "alamouti": ("16qam", "map", 6.8, (0.09, 9e-3, 1.5e-3, 3.5e-4)),
    "mux": ("qpsk", "pic", 5.1, (0.31, 0.05, 2.3e-3, 5e-4)),
    "golden": ("qpsk", "pic", 4.4, (0.41, 0.16, 1.3e-2, 1.6e-3)),
}
_LABELS = ("perfect", *(f"{kind}, {n}" for n in PILOTS for kind in ("mismatched", "aware")))
_CHECKED = {  # the levels in the order of _LABELS
    ("fig7", 1e-3): (8.0, 11.2, 10.9, 9.9, 9.8, 9.0, 9.0),
    ("fig7", 1e-4): (9.7, 12.9, 12.7, 11.5, 11.4, 10.7, 10.7),
    ("fig8", 2e-4): (8.0, 11.6, 11.0, 10.1, 9.9, 9.2, 9.1),
    ("fig9", 1e-3): (6.8, 11.5, 10.7, 9.5, 9.2, 8.3, 8.2),
    ("fig9", 1e-4): (8.7, 13.7, 12.8, 11.6, 11.3, 10.3, 10.1),
}


def _gain(figure: str, pilots: int, target: float) -> Callable[[Data], Value]:
    return gap(figure, f"mismatched, {pilots}", f"aware, {pilots}", target)


def _floor(share: int) -> Callable[[Data], Value]:
    return lambda d: d["fig5"][f"em, {share}%"].at(20) / d["fig5"][f"em, {share}%"].at(10)


def _figure(name: str, title: str, curves: list[Curve], x_label: str = "Eb/N0 (dB)") -> Figure:
    return Figure(name, title, x_label, "BER", curves)


PAPER = Paper(
    "Sadough and Khalighi: iterative detection with imperfect channel estimates",
    [
        _figure(
            "fig3",
            "Semi-blind estimation, 8 x 8 and 8 x 6",
            [
                *(
                    sweep(label, large(8, who, threshold), _levels(first, first + 4))
                    for label, (who, threshold, first, _) in _SEMI_BLIND.items()
                ),
                *(
                    sweep(f"8x6, {who}", large(6, who), range(4, 13, 2))
                    for who in ("perfect", "ls", "th-hd", "em")
                ),
            ],
        ),
        _figure(
            "fig5",
            "Overlay pilots on 2 x 4, by their share of the power",
            [
                sweep(f"{who}, {share}%", overlay(share / 100, who), xs)
                for share, levels in _SHARES.items()
                for who, xs in (("perfect", (4, 6, 7, 8)), ("overlay-dd", levels), ("em", levels))
            ],
            "SNR (dB)",
        ),
        _figure(
            "fig6",
            "Sensitivity to estimation errors at 2 bit/s/Hz",
            [_sensitivity(name, name, *row[:3]) for name, row in _SCHEMES.items()],
            "Pilot uses in each fade",
        ),
        _figure(
            "fig7",
            "MAP, 16-QAM with Gray labels, by pilot uses",
            _aware_curves("16qam", 128, "map", (11, 15, 13, 12), 2500),
        ),
        _figure(
            "fig8",
            "MAP, 16-QAM with set partition, by pilot uses",
            [
                *_aware_curves("16qam", 128, "map", (10, 13, 12, 11), 1500, _SET_PARTITION_KEYS),
                sweep(
                    "mismatched, 2, 16qam-sp",
                    faded("16qam-sp", 128, 2).but(receiver="ls+map", frames=1500, bad_frames=150),
                    _levels(6, 12),
                ),
            ],
        ),
        _figure(
            "fig9",
            "Soft PIC, QPSK, 4 fades, by pilot uses",
            _aware_curves("qpsk", 4, "pic", (11.5, 18, 15, 14), 3750),
        ),
    ],
    [
        Claim(
            "Semi-blind estimation is about 2 dB from perfect (em, 1e-3)",
            gap("fig3", "em", "perfect", 1e-3),
            1.3,
            2.3,
            "dB",
        ),
        Claim(
            "So is th-hd (threshold 0.5, 1e-3)",
            gap("fig3", "th-hd 0.5", "perfect", 1e-3),
            1.3,
            2.5,
            "dB",
        ),
        Claim("Overlay at 5% has a floor: em's BER at 20 over 10 dB", _floor(5), low=0.3),
        Claim(
            "em beats overlay-dd at 15%, at 1e-3",
            gap("fig5", "overlay-dd, 15%", "em, 15%", 1e-3),
            low=0,
            unit="dB",
        ),
        *(
            Claim(
                f"Alamouti is the least sensitive: its BER over {other}'s, 4 pilots",
                ratio("fig6", "alamouti", other, 4),
                high=1,
            )
            for other in ("mux", "golden")
        ),
        Claim(
            "Golden and mux are about as sensitive: ratio of BERs, 8 pilots",
            ratio("fig6", "golden", "mux", 8),
            0.5,
            2,
        ),
        Claim(
            "Aware MAP gains 1 dB (Gray, 2 pilots, 1e-5)", _gain("fig7", 2, 1e-5), 0.7, 1.3, "dB"
        ),
        Claim(
            "Aware MAP stays 3 dB from perfect (Gray, 1e-4)",
            gap("fig7", "aware, 2", "perfect", 1e-4),
            2.5,
            3.5,
            "dB",
        ),
        Claim(
            "Aware MAP gains 1.4 dB (set partition, 2 pilots, 2e-4)",
            _gain("fig8", 2, 2e-4),
            1.1,
            1.7,
            "dB",
        ),
        *(
            Claim(
                f"Aware PIC gains {gain} dB ({pilots} pilots, 1e-5)",
                _gain("fig9", pilots, 1e-5),
                gain - 0.3,
                gain + 0.3,
                "dB",
            )
            for pilots, gain in zip(PILOTS, (1.4, 0.5, 0.2), strict=True)
        ),
        Claim(
            "fig7: aware MAP's gain with 2 pilots at 1e-4",
            _gain("fig7", 2, 1e-4),
            0.1,
            0.5,
            "dB",
            "check",
        ),
        Claim(
            "fig8: aware MAP's gain with 2 pilots at 2e-4",
            _gain("fig8", 2, 2e-4),
            0.3,
            0.8,
            "dB",
            "check",
        ),
        Claim(
            "fig9: aware PIC's gain with 2 pilots at 1e-3",
            _gain("fig9", 2, 1e-3),
            0.6,
            1.0,
            "dB",
            "check",
        ),
        *(
            checked_level("fig3", label, target, level, within)
            for label, (*_, levels) in _SEMI_BLIND.items()
            for target, level, within in zip((1e-3, 1e-4), levels, (0.3, 0.5), strict=True)
        ),
        *(
            checked_level("fig5", f"{who}, {share}%", 1e-3, level)
            for share, levels in ((15, (7.0, 9.7, 8.3)), (20, (7.3, 8.8, 8.0)))
            for who, level in zip(("perfect", "overlay-dd", "em"), levels, strict=True)
        ),
        *(
            checked_value("fig5", label, 10, value)
            for label, value in (
                ("overlay-dd, 2%", 0.31),
                ("em, 2%", 0.15),
                ("overlay-dd, 5%", 0.074),
                ("em, 5%", 0.030),
            )
        ),
        *(
            checked_value("fig6", name, pilots, value)
            for name, (*_, values) in _SCHEMES.items()
            for pilots, value in zip((2, 4, 8, 16), values, strict=True)
        ),
        *(
            checked_level(figure, label, target, level, 0.3 if target == 1e-3 else 0.5)
            for (figure, target), levels in _CHECKED.items()
            for label, level in zip(_LABELS, levels, strict=True)
        ),
    ],
)
