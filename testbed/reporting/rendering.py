"""What all pages share: their templates, and how a figure gets into one."""

from base64 import b64encode
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from radios.storage import refuse_to_overwrite
from testbed.display.plots import save_figure
from testbed.measure.scores import Json

SOURCES = {
    "board": "a board",
    "virtual-board": "the virtual board (no hardware)",
    "emulator": "the emulator (no hardware)",
    "simulation": "a simulation at symbol level (no hardware)",
}


def saved(figure: Figure, folder: Path, name: str, caption: str) -> Json:
    refuse_to_overwrite([folder / f"{name}.pdf", folder / f"{name}.png"])
    save_figure(figure, folder / name)
    return {
        "name": name,
        "caption": caption,
        "png": b64encode((folder / f"{name}.png").read_bytes()).decode(),
    }


def render(template: str, **values: Any) -> str:
    pages = Environment(
        loader=PackageLoader("testbed.reporting", "."), autoescape=True, undefined=StrictUndefined
    )
    return pages.get_template(template).render(**values)
