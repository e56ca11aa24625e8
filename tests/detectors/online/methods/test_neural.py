import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
import torch

import detectors
from detectors.online import state
from detectors.online.methods.neural import networks

WIDTHS = [2, 2, 3, 1]
PARAMETERS = 6 + 9 + 4
STEP = np.random.default_rng(0).normal(size=160) + np.repeat([0, 5], [130, 30])


def problem():
    generator = np.random.default_rng(1)
    start = np.zeros((3, 2, PARAMETERS), np.float32)
    start[0] = generator.uniform(-0.5, 0.9, (2, PARAMETERS))
    points = generator.normal(size=(2, 30)) + np.repeat([0, 1], [20, 10])
    taus = (20, 25)
    pulls = np.array([np.where(np.arange(30) < tau, (30 - tau) / 30, -tau / 30) for tau in taus])
    return start, points, taus, pulls


def plain_network(parameters):
    layers, start = [], 0
    for inputs, outputs in pairwise(WIDTHS):
        block = torch.tensor(parameters[start : start + outputs * (inputs + 1)]).reshape(outputs, -1)
        layer = torch.nn.Linear(inputs, outputs)
        layer.weight.data, layer.bias.data = block[:, :-1].clone(), block[:, -1].clone()
        layers += [layer, torch.nn.ReLU()]
        start += block.numel()
    return torch.nn.Sequential(*layers[:-1])


def equation_4(f, tau):
    t, log_term = len(f), torch.nn.functional.softplus(f) - np.log(2)
    return (t - tau) / t * (f - log_term)[:tau].sum() - tau / t * log_term[tau:].sum()


def test_the_batch_trains_like_separate_networks_under_autograd_and_adam():
    start, points, taus, pulls = problem()
    batch = networks.Networks(start, WIDTHS, torch.device("cpu"))
    batch.train(points, pulls, np.array([0, 0]), 5)
    values = batch.train(points, pulls, np.array([5, 5]), 7)
    inputs = torch.tensor(points.T, dtype=torch.float32)
    for k, tau in enumerate(taus):
        network = plain_network(start[0, k])
        adam = torch.optim.Adam(network.parameters(), lr=0.1, maximize=True)
        for _ in range(12):
            adam.zero_grad()
            equation_4(network(inputs)[:, 0], tau).backward()
            adam.step()
        assert values[k].item() == pytest.approx(equation_4(network(inputs)[:, 0].clamp(-10, 10), tau).item(), abs=1e-3)
    assert values.max() > 0.1


def test_no_tensor_is_tied_to_the_cpu():
    class RefuseCpuResults(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            result = function(*args, **(kwargs or {}))
            assert not isinstance(result, torch.Tensor) or result.is_meta, function
            return result

    start, points, _, pulls = problem()
    with RefuseCpuResults():
        batch = networks.Networks(start, WIDTHS, torch.device("meta"))
        batch.reset(1, start[0, 0])
        values = batch.train(points, pulls, np.array([0, 0]), 1)
    assert values.is_meta and values.shape == (2,)


def test_the_papers_network_finds_a_step():
    [alarm] = detectors.Neural(hidden=[2, 3], threshold=7).update(STEP)
    assert alarm.change_index == 130


def test_torch_is_left_as_it_was_and_its_settings_change_nothing():
    threads, results = torch.get_num_threads(), []
    try:
        for count in (1, 3):
            torch.set_num_threads(count)
            torch.manual_seed(count)
            random_state = torch.get_rng_state()
            results.append(detectors.Neural(threshold=7).trace(STEP)[1])
            assert torch.get_num_threads() == count and torch.is_grad_enabled()
            assert torch.equal(torch.get_rng_state(), random_state)
    finally:
        torch.set_num_threads(threads)
    np.testing.assert_array_equal(*results)


def test_cuda_where_there_is_none_says_what_to_do(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(detectors.InputError, match='use "auto" or "cpu"') as refusal:
        detectors.Neural(device="cuda")
    assert refusal.value.field == "device"


def test_state_from_a_gpu_loads_without_one(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    detector = detectors.Neural(threshold=7)
    detector.update(STEP[:120])
    detector.options["device"] = "cuda"
    loaded = detectors.load(detector.dump())
    assert loaded.update(STEP[120:]) == detector.update(STEP[120:]) != []
    assert state.decode(loaded.dump())[0]["options"]["device"] == "cuda"


def test_without_torch_only_creating_one_fails_and_says_what_to_install():
    program = """
import sys
import detectors
from detectors.online.registry import check_options

check_options({"method": "neural"})
detectors.create({"method": "cusum"})
assert "torch" not in sys.modules
sys.modules["torch"] = None
try:
    detectors.Neural()
except detectors.InputError as error:
    print(error)
"""
    output = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert "pip install torch" in output


@pytest.mark.parametrize("hidden", [[], [0], [65], [2] * 5, [True], "wide", [64] * 4])
def test_shapes_are_bounded(hidden):
    with pytest.raises(detectors.InputError):
        detectors.Neural(hidden=hidden)
