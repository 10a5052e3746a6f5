"""The transforms that an estimate may apply, in their order.

`Omissions` is one too, and comes before the guards, so that nothing can see what it leaves out.
"""

from triadspec.estimate.core.transform import Transform
from triadspec.inputs.averaging import FringeSmearing, GainAveraging
from triadspec.inputs.filtering import FringeFilter

TRANSFORMS: list[type[Transform]] = [FringeFilter, FringeSmearing, GainAveraging]
