"""Receivers by name: ``auto``, or ``ESTIMATOR[+DETECTOR]``."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from dsp.detection import Detector, EnumeratingDetector, LinearDetector
from dsp.detection.enumeration import candidates
from dsp.errors import SetupError
from dsp.estimation import Auto, Demodulator, Estimator, LeastSquares, Perfect, Wiener
from dsp.framing import FrameFormat, Layout
from dsp.receiver.core import Receiver

_AFFORDABLE = 4096  # candidates that a default detector may enumerate

Entry = TypeVar("Entry")


def _zero_forcing(form: FrameFormat, rx: int) -> Detector:
    if rx * form.scheme.uses < form.scheme.symbols:
        raise SetupError(
            f"zero-forcing cannot separate {form.tx} streams with {rx} receive antenna(s): "
            "raise link.rx, or use the detector ml or mmse"
        )
    return LinearDetector(form.scheme, form.constellation, "zf")


def _combiner(form: FrameFormat, rx: int) -> Detector:
    if not form.scheme.orthogonal:
        raise SetupError(
            f"the combiner needs an orthogonal code, and {form.scheme.name} on {form.tx} antennas "
            "is none: use the detector ml or mmse"
        )
    return LinearDetector(form.scheme, form.constellation, "matched")


def _affordable(form: FrameFormat) -> bool:
    return candidates(form.scheme, form.constellation) <= _AFFORDABLE


def _maximum_likelihood(form: FrameFormat, rx: int) -> Detector:
    if form.scheme.orthogonal and not _affordable(form):
        return _combiner(form, rx)  # the same decisions while the channel holds over a block
    return EnumeratingDetector(form.scheme, form.constellation)


def _natural(form: FrameFormat, rx: int) -> Detector:
    name = "combiner" if form.scheme.orthogonal else "ml" if _affordable(form) else "mmse"
    return DETECTORS[name](form, rx)


def _best(form: FrameFormat, rx: int) -> Detector:
    if _affordable(form) and not form.scheme.orthogonal:
        return EnumeratingDetector(form.scheme, form.constellation, aware=True)
    return LinearDetector(form.scheme, form.constellation, aware=True)


ESTIMATORS: Mapping[str, Callable[[], Estimator]] = {
    "auto": Auto,
    "perfect": Perfect,
    "ls": LeastSquares,
    "wiener": Wiener,
}
DETECTORS: Mapping[str, Callable[[FrameFormat, int], Detector]] = {
    "zf": _zero_forcing,
    "mmse": lambda form, rx: LinearDetector(form.scheme, form.constellation),
    "ml": _maximum_likelihood,
    "combiner": _combiner,
}


def _look_up(kind: str, name: str, table: Mapping[str, Entry]) -> Entry:
    if name not in table:
        raise SetupError(f"unknown {kind} {name!r}; choose from {', '.join(table)}")
    return table[name]


def build_receiver(
    name: str, form: FrameFormat, layout: Layout, rx: int, iterations: int | None = None
) -> Receiver:
    """Return the receiver called `name`, or raise `SetupError` with the reason why not.

    Args:
        layout: ``form.body`` in a simulation, ``form.layout`` behind a front end.
        iterations: Detection passes of an iterative receiver; by default its own number.
    """
    estimator_name, plus, detector_name = name.partition("+")
    try:
        estimator = _look_up("estimator", estimator_name, ESTIMATORS)()
        estimator.check(form, layout.without_fades if estimator.told == "nothing" else layout, rx)
        default = _best if isinstance(estimator, Auto) else _natural
        detector = (_look_up("detector", detector_name, DETECTORS) if plus else default)(form, rx)
    except SetupError as error:
        raise SetupError(f"receiver {name}: {error}") from None
    passes = (iterations or estimator.iterations) if estimator.iterations > 1 else 1
    return Receiver(estimator, Demodulator(form, detector), passes)
