"""Channels that the user's formula finds."""

from optsr._inputs import InputError
from optsr.formula.evaluation import Formula
from optsr.formula.workspace import Workspace
from optsr.loading.realization import Realization, is_real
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

    def read(self, realization: int) -> Realization:
        links, signal = self._formula.read(realization)
        arrays = links.arrays
        real = ["the direct link"] * is_real(arrays["h"])
        # Where the formula has cascaded channels, G or g may be all ones, or have lost its phases to the other.
        if "G" in arrays and (links.factored or any((arrays[role] == 1).all() for role in "Gg")):
            real += ["the reflected link"] * is_real(arrays["G"], arrays["g"])
        elif "G" in arrays:
            real += [f"the link {way} the RIS" for role, way in (("G", "to"), ("g", "from")) if is_real(arrays[role])]
        return Realization(arrays, {"signal": signal}, real)
