"""A batch of ReLU networks, one for each candidate change time, trained together by Adam on eq. (4).

This is the only module that imports torch. Each new tensor takes its device from the inputs. The gradient is written
out: at this size autograd's bookkeeping would cost more than the arithmetic.
"""

import contextlib
import math
import threading
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import torch

from detectors.errors import InputError

CLIP = 10.0
RATE, FIRST_DECAY, SECOND_DECAY, EPSILON = 0.1, 0.9, 0.999, 1e-8
_turn = threading.Lock()


def device_named(name: str) -> torch.device:
    if name == "cuda" and not torch.cuda.is_available():
        raise InputError(
            'device "cuda" needs a GPU and a CUDA build of torch, and torch finds none here: use "auto" or "cpu"',
            "device",
        )
    return torch.device("cuda" if name != "cpu" and torch.cuda.is_available() else "cpu")


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """More threads are slower on tensors this small, and sum in another order. The caller's setting is put back."""
    with _turn, torch.inference_mode():
        threads = torch.get_num_threads()
        if threads > 1:
            torch.set_num_threads(1)
        try:
            yield
        finally:
            if threads > 1:
                torch.set_num_threads(threads)


def _layers(flat: torch.Tensor, widths: Sequence[int]) -> list[tuple[torch.Tensor, torch.Tensor]]:
    """Views of each layer's weights (network, out, in) and biases (network, out, 1)."""
    layers, start = [], 0
    for inputs, outputs in pairwise(widths):
        block = flat[:, start : start + outputs * (inputs + 1)].unflatten(1, (outputs, inputs + 1))
        layers.append((block[:, :, :inputs], block[:, :, inputs:]))
        start += outputs * (inputs + 1)
    return layers


class Networks:
    """`state` is (3, networks, parameters): the parameters, and Adam's two moments."""

    def __init__(self, state: np.ndarray, widths: Sequence[int], device: torch.device) -> None:
        self.device = device
        self.state = self.tensor(state)
        self._parameters, self._first, self._second = self.state
        self._gradient = torch.zeros_like(self._parameters)
        self._layers, self._gradient_layers = _layers(self._parameters, widths), _layers(self._gradient, widths)

    def tensor(self, array: np.ndarray) -> torch.Tensor:
        """Always a copy: the last digits of a matrix product can depend on how its memory is aligned."""
        return torch.tensor(array, dtype=torch.float32, device=self.device)

    def reset(self, network: int, parameters: np.ndarray) -> None:
        self.state[1:, network] = 0.0
        self._parameters[network] = self.tensor(parameters)

    def _forward(self, points: torch.Tensor) -> list[torch.Tensor]:
        """Each layer's input, and then f."""
        activations = [points.expand(len(self._parameters), -1, -1)]
        for weights, biases in self._layers:
            output = torch.baddbmm(biases, weights, activations[-1])
            activations.append(output.relu_() if len(activations) < len(self._layers) else output)
        return activations

    def gradient(self, points: torch.Tensor, signs: torch.Tensor, pulls: torch.Tensor) -> torch.Tensor:
        """Of eq. (4) without the cut, which would leave a network that is badly wrong about a point unable to learn."""
        *inputs, f = self._forward(points)
        upstream = f.mul_(signs).neg_().clamp_(min=-30.0).sigmoid_().mul_(pulls)  # Denormal numbers are slow.
        for depth in reversed(range(len(inputs))):
            weights, biases = self._gradient_layers[depth]
            weights.copy_(torch.bmm(upstream, inputs[depth].mT))
            biases.copy_(upstream.sum(2, keepdim=True))
            if depth:
                upstream = torch.bmm(self._layers[depth][0].mT, upstream).mul_(inputs[depth].sign_())
        return self._gradient

    def train(self, points: np.ndarray, pulls: np.ndarray, steps_done: np.ndarray, steps: int) -> torch.Tensor:
        """Take `steps` steps, and return each network's value of eq. (4).

        `points` has a column for each observation. `pulls` has a row for each network: each observation's weight in
        eq. (4), positive before the candidate and negative after it.
        """
        columns, signed = self.tensor(points), self.tensor(pulls[:, None, :])
        signs = signed.sign()
        counts = steps_done[:, None] + np.arange(1, steps + 1)[:, None, None]
        for rates in self.tensor(RATE * np.sqrt(1.0 - SECOND_DECAY**counts) / (1.0 - FIRST_DECAY**counts)):
            gradient = self.gradient(columns, signs, signed)
            self._first.lerp_(gradient, 1.0 - FIRST_DECAY)
            self._second.lerp_(gradient.square_(), 1.0 - SECOND_DECAY)
            self._parameters.addcdiv_(self._first * rates, self._second.sqrt().add_(EPSILON))
        margins = self._forward(columns)[-1].clamp_(-CLIP, CLIP).mul_(signs)
        return margins.sigmoid_().log_().add_(math.log(2.0)).mul_(signed.abs_()).sum((1, 2))
