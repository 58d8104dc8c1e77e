"""CompressAI's models with random weights, scaled to give plausible symbols and scales."""

import torch

from nictrain._weights import catalogue

from . import models
from .pictures import photo


@torch.no_grad()
def calibrated(name, size):
    torch.manual_seed(0)
    model = catalogue.build(name, catalogue.settings_for(name, size, {})).eval()
    net, image = model.net, models.as_tensor(photo(128, 128), 64)

    def last_convolution(module):
        while not hasattr(module, "weight"):
            module = next(
                m
                for m in reversed(module)
                if isinstance(m, torch.nn.Sequential) or hasattr(m, "weight")
            )
        return module

    def stretch(module, output, spread):
        for parameter in last_convolution(module).parameters():
            parameter.mul_(spread / output.std())

    stretch(net.g_a, net.g_a(image), 2)
    if hasattr(net, "h_a"):
        stretch(net.h_a, net.h_a(net.g_a(image)), 2)
        bias = last_convolution(getattr(net, "entropy_parameters", net.h_s)).bias
        bias[: net.M].uniform_(1.5, 3)
    net.entropy_bottleneck.quantiles[:, 0, 1].uniform_(-0.4, 0.4)
    net.entropy_bottleneck.quantiles[:, 0, ::2] = torch.tensor([-150.0, 150.0])
    net.update(force=True)
    return model
