"""The folder of ``lte --out``: a result for each measurement, and a board's recording beside it."""

import json
import re
from pathlib import Path

from dsp import SetupError
from radios.storage import replacing
from radios.text import read_text
from testbed.lte.results import LteMeasurement
from testbed.measure.run import claim_name, prepare_folder
from testbed.measure.scores import Json

FORMAT_VERSION = 1
_STEM = "lte"
_NAME = re.compile(rf"{_STEM}(?:-(\d+))?")


def is_ours(path: Path) -> bool:
    return bool(_NAME.fullmatch(path.stem))


def results_in(folder: Path) -> list[Path]:
    """Return the stored results, in the order that they were measured."""
    paths = (path for path in folder.glob(f"{_STEM}*.json") if is_ours(path))
    return sorted(paths, key=lambda path: (len(path.name), path.name))


def check_folder(folder: Path) -> None:
    """Refuse a folder whose report would be another's."""
    if (folder / "campaign.json").exists() or any(folder.glob("capture*.sigmf-meta")):
        raise SetupError(f"{folder} holds a run or a campaign: give --out a folder of its own")
    prepare_folder(folder)


def claim(folder: Path, recording: bool) -> Path:
    """Return the bare name of a new measurement's files."""
    return claim_name(folder, _STEM, ".sigmf-data" if recording else ".json")


def write_result(result: LteMeasurement, base: Path) -> None:
    views = [cell.view for cell in result.cells]
    with replacing(base.with_suffix(".json")) as file:
        for piece in result.json_pieces(format_version=FORMAT_VERSION, views=views):
            file.write(piece.encode())


def read_result(path: Path) -> Json:
    try:
        result = json.loads(read_text(path))
        newer = int(result["format_version"]) > FORMAT_VERSION
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise damaged(path) from None
    if newer:
        raise SetupError(f"{path} was written by a newer mimo-testbed: upgrade to read it")
    return result


def damaged(path: Path) -> SetupError:
    return SetupError(
        f"{path} is not a result of testbed lte --out: move it away, or measure again"
    )
