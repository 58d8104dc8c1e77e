"""Random weights give all-zero symbols, which hide any fault of wiring. These do not."""

import torch
from torch import nn

from . import models
from .pictures import photo

LAYERS = (nn.Conv2d, nn.ConvTranspose2d, nn.Linear)


@torch.no_grad()
def enliven(net, channels=3, run=None, side=128):
    """Each layer's output gets about unit variance, scales fit their symbols, and pixels are in range."""
    seen = []

    def rescale(layer, args, output):
        if layer in seen or not output.std() > 0 or args[0].std() == 0:
            return None
        seen.append(layer)
        factor = 0.8 / output.std()
        for parameter in layer.parameters(recurse=False):
            parameter.mul_(factor)
        return output * factor

    if hasattr(net, "Gain"):
        net.Gain.movedim(0, -1).copy_(torch.linspace(0.8, 2, len(net.Gain)))
    for module in net.modules():
        if getattr(module, "inverse", False) and hasattr(module, "gamma"):
            module.gamma.mul_(0.2)  # Or it squares what is large, layer after layer.
    image = models.as_tensor(photo(side, side), 64)[:, :channels]
    run = run or (lambda x: net(x)["x_hat"])
    hooks = [
        m.register_forward_hook(rescale) for m in net.eval().modules() if isinstance(m, LAYERS)
    ]
    run(image)
    for hook in hooks:
        hook.remove()
    last = seen[-1]
    last.weight.mul_(0.15)
    last.bias.mul_(0.15).add_(0.5)
    for module in net.modules():
        if hasattr(module, "entropy_parameters") and hasattr(module, "M"):
            module.context_prediction.weight.mul_(0.3)  # Or a raster scan runs away.
        if hasattr(module, "quantiles"):
            module.quantiles[:, 0, 1].uniform_(-0.4, 0.4)
            module.quantiles[:, 0, ::2] = torch.tensor([-150.0, 150.0])
    return net
