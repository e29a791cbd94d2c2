"""Channels that the user's formula finds."""

import math
import re
import warnings
from typing import Any

from optsr._inputs import InputError
from optsr.formula.evaluation import Formula
from optsr.formula.workspace import Workspace
from optsr.loading.realization import Realization, is_real
from optsr.model.conventions import CHANNEL_NAMES
from optsr.readers.catalog import Catalog
from optsr.storage.notation import check_design_names, stated_signal

_POWER_NAMES = re.compile(r"(?i)p(_?(t|tx|max|bs))?|(tx_?)?power")
_NOISE_NAMES = re.compile(r"(?i)(sigma|noise).*|n0")


class FormulaChannels:
    def __init__(self, catalog: Catalog, signal: str, convention: str | None) -> None:
        if convention is not None or catalog.names.keys() & CHANNEL_NAMES:
            other = "the channels in names" if convention is None else "convention"
            raise InputError(f"signal settles the channels' names and their convention, so leave out {other}")
        try:
            self._formula = Formula(signal, Workspace(catalog))
        except InputError as error:
            hint = ". optsr saved it with its signal, so leave that out" if stated_signal(catalog.variables) else ""
            raise InputError(f"{error}{hint}") from None
        check_design_names(self._formula.beam, self._formula.phases)

    def prepare(self, targets: dict[str, Any], brx: int | None) -> int:
        """Check what the system needs, and return the number of realizations."""
        formula, system = self._formula, targets["system"]
        if system != "no-ris" and not formula.phases:
            raise InputError(
                f"signal has no phases, since {formula.workspace.catalog} holds all of its names but the beamformer "
                f"{formula.beam}; call the phases theta. Without a RIS, use system no-ris"
            )
        if brx is None and system in ("id-sr", "c-sr"):
            raise InputError("pick the receiver that is the BRx with brx, counted from 0, or use system no-brx")
        self._warn_of_scales(targets["noise_dbm"])
        return formula.n_realizations

    def _warn_of_scales(self, noise_dbm: float) -> None:
        """The user's line may hold the transmit power or the noise, which would then count twice."""
        for name in dict.fromkeys(reference.name for reference in self._formula.channels):
            variable = self._formula.workspace.root(name)
            if variable and variable.kind == "numbers" and math.prod(variable.shape) == 1:
                if _POWER_NAMES.fullmatch(name) and variable.scalar() != 1:
                    warnings.warn(f"if {name} is the transmit power, leave it out: w carries that", stacklevel=5)
                if _NOISE_NAMES.fullmatch(name) and noise_dbm != 30:
                    warnings.warn(f"if signal is divided by the noise, {name}, then noise_dbm is 30", stacklevel=5)

    def read(self, realization: int) -> Realization:
        links, signal = self._formula.read(realization)
        arrays = links.arrays
        if "G" in arrays and arrays["G"].shape[1] == 1 and len(arrays["G"]) == arrays["g"].shape[1] > 1:
            warnings.warn("signal has a single element, and as many antennas as receivers; check its '", stacklevel=4)
        real = ["the direct link"] * is_real(arrays["h"])
        # Where the formula has cascaded channels, G or g may be all ones, or have lost its phases to the other.
        if "G" in arrays and (links.factored or any((arrays[role] == 1).all() for role in "Gg")):
            real += ["the reflected link"] * is_real(arrays["G"], arrays["g"])
        elif "G" in arrays:
            real += [f"the link {way} the RIS" for role, way in (("G", "to"), ("g", "from")) if is_real(arrays[role])]
        return Realization(arrays, {"signal": signal}, real)
