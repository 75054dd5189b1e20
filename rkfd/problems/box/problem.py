"""A checked config of a box."""

from dataclasses import dataclass

from rkfd.physics.domain import Domain
from rkfd.physics.elastic import Elastic
from rkfd.physics.equation import Equation
from rkfd.physics.maxwell import Maxwell
from rkfd.physics.scalar import Scalar
from rkfd.physics.wide import Wide
from rkfd.problems.protocol import CheckedConfig


@dataclass(frozen=True, eq=False)
class Box(Domain, CheckedConfig):
    """The checked config of a frequency-domain box. `load_config` makes one.

    Attributes
    ----------
    shape : tuple of int
        The model's nodes along z, (y,) and x.
    spacing : tuple of float
        The step on each of those axes, in the config's unit of length.
    config, name : str
        The resolved config as YAML, and its file.
    notes, warnings : tuple of str

    Examples
    --------
    >>> config = {"h": 10, "frequency": 15, "box": {"velocity": 1500, "shape": [20, 30]}}
    >>> rkfd.load_config(config).shape
    (20, 30)
    """

    @property
    def equation(self) -> Equation:
        """The wave equation that the model and the stencil call for."""
        if self.model.is_solid:
            return Elastic()
        if self.model.vector:
            return Maxwell()
        return Wide() if self.stencil.order > 2 else Scalar()

    @property
    def components(self) -> str:
        """The axes of the field's components, such as "zx", or "" for a scalar field."""
        return self.equation.components(self)
