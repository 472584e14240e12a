"""A lean copy of matplotlib's own font, since subsetting the whole one is slow for every PDF."""

import logging
from functools import cache
from pathlib import Path

import matplotlib
from matplotlib import font_manager

from radios.storage import StorageError, replacing

_WHOLE, _LEAN = "DejaVu Sans", "Testbed Sans"
SUPERSCRIPTS = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
# Latin-1, the ellipsis and the minus sign.
_LETTERS = [*range(0x20, 0x100), 0x2026, 0x2212, *map(ord, SUPERSCRIPTS)]


def _write_lean(path: Path) -> None:
    from fontTools import subset, ttLib

    logging.getLogger("fontTools.subset").setLevel(logging.ERROR)
    options = subset.Options(hinting=False, legacy_kern=True, notdef_outline=True, glyph_names=True)
    options.drop_tables += ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]
    options.name_IDs = [*range(15)]  # the licence too
    with ttLib.TTFont(font_manager.findfont(_WHOLE)) as font:
        subsetter = subset.Subsetter(options)
        subsetter.populate(unicodes=_LETTERS)
        subsetter.subset(font)
        for number, name in ((1, _LEAN), (4, _LEAN), (6, _LEAN.replace(" ", ""))):
            for record in font["name"].names:
                record.string = name if record.nameID == number else record.string
        with replacing(path) as file:
            font.save(file)


@cache
def families() -> list[str]:
    """Return the fonts to draw with. Any letter that the first lacks comes from the next."""
    name = f"mimo-testbed-{matplotlib.__version__}-{len(_LETTERS)}.ttf"
    path = Path(matplotlib.get_cachedir(), name)
    try:
        if not path.exists():
            _write_lean(path)
        font_manager.fontManager.addfont(path)
    except (OSError, RuntimeError, StorageError):  # no room for it, or a damaged copy
        return [_WHOLE]
    return [_LEAN, _WHOLE]
