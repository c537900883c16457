"""Running a small trained network with numpy alone."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from okp_gym.arrays import Floats

# With more rows at once, BLAS starts threads, which cost several times what so small a product does.
_ROWS = 200


class Layers:
    """Linear layers with tanh between them, from their stored form: [{"weight": ..., "bias": ...}, ...].

    They must take so many `inputs`, and give one of these numbers of `outputs`.
    """

    def __init__(self, stored: Sequence[dict[str, Any]], inputs: int, outputs: Collection[int]) -> None:
        self._layers = [(np.array(layer["weight"], float).T, np.array(layer["bias"], float)) for layer in stored]
        if not all(np.isfinite(part).all() for layer in self._layers for part in layer):
            raise ValueError("the network's weights are not all finite")
        width = inputs
        for weight, bias in self._layers:
            if bias.ndim != 1 or weight.shape != (width, len(bias)):
                raise ValueError(f"a layer's weights have the shape {weight.T.shape}, and it is given {width} numbers")
            width = len(bias)
        if not self._layers or width not in outputs:
            raise ValueError("the network lacks its last layer")

    def __call__(self, inputs: Floats) -> Floats:
        if inputs.ndim == 2 and len(inputs) > _ROWS:
            return np.concatenate([self(inputs[first : first + _ROWS]) for first in range(0, len(inputs), _ROWS)])
        for weight, bias in self._layers[:-1]:
            inputs = np.tanh(inputs @ weight + bias)
        weight, bias = self._layers[-1]
        return inputs @ weight + bias
