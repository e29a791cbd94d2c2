"""Channels that the user's formula finds."""

from typing import Any

import numpy as np

from optsr._inputs import InputError
from optsr.formula.evaluation import Formula
from optsr.formula.workspace import Workspace
from optsr.model.conventions import CHANNEL_NAMES
from optsr.readers.catalog import Catalog
from optsr.storage.notation import check_design_names


class FormulaChannels:
    def __init__(self, catalog: Catalog, signal: str, convention: str | None) -> None:
        if convention is not None or catalog.names.keys() & CHANNEL_NAMES:
            other = "the channels in names" if convention is None else "convention"
            raise InputError(f"signal settles the channels' names and their convention, so leave out {other}")
        self._formula = Formula(signal, Workspace(catalog))
        check_design_names(self._formula.beam, self._formula.phases)

    def prepare(self, system: str, brx: int | None) -> int:
        """Check what the system needs, and return the number of realizations."""
        formula = self._formula
        if system != "no-ris" and not formula.phases:
            raise InputError(
                f"signal has no phases, since {formula.workspace.catalog} holds all of its names but the beamformer "
                f"{formula.beam}; write them as diag(theta), or use system no-ris"
            )
        if brx is None and system in ("id-sr", "c-sr"):
            raise InputError("pick the receiver that is the BRx with brx, counted from 0, or use system no-brx")
        return formula.n_realizations

    def read(self, realization: int) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The paper's arrays, and the problem's settings that say how its files are written."""
        links, signal = self._formula.read(realization)
        return links.arrays, {"signal": signal}

    def label(self, role: str) -> str:
        return {"h": "the direct link", "G": "the link to the RIS", "g": "the link from the RIS"}[role]
