"""The methods that a study can name."""

from abmfit.sweeps.sensitivity import emulator, filtering, local, metamodel, morris, sobol
from abmfit.sweeps.sensitivity.method import Method

METHODS: dict[str, type[Method]] = {
    "sobol": sobol.Sobol,
    "morris": morris.Morris,
    "local": local.Local,
    "filtering": filtering.Filtering,
    "metamodel": metamodel.Metamodel,
    "emulator": emulator.Emulator,
}
