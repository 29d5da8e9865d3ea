"""What every source of samples gives, whether it is a radio or a recording."""

from dataclasses import dataclass

from phy.arrays import ComplexArray


@dataclass(frozen=True)
class Chunk:
    """The next received samples, as complex64. A front end's are at 1.92 Msps on the station's own clock."""

    samples: ComplexArray
    after_gap: bool = False  # an unknown number of samples was lost before these
