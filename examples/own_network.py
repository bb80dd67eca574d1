"""A network of your own: a residual perceptron with layer normalisation.

python examples/own_network.py [RUN_FOLDER]
distcfr train --game kuhn --set "network.kind=examples/own_network.py:ResidualNetwork(unit='GELU')"
"""

import sys

from torch import Tensor, nn

import distcfr


class ResidualNetwork(nn.Module):
    """From features [B, inputs] to hidden units [B, width]. distcfr adds the output layer."""

    def __init__(self, inputs: int, width: int, depth: int, unit: str = "ReLU") -> None:
        super().__init__()
        self.embedding = nn.Linear(inputs, width)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.LayerNorm(width), nn.Linear(width, width), getattr(nn, unit)())
            for _ in range(depth)
        )

    def forward(self, features: Tensor) -> Tensor:
        hidden = self.embedding(features)
        for block in self.blocks:
            hidden = hidden + block(hidden)
        return hidden


distcfr.register_network("residual", ResidualNetwork)

if __name__ == "__main__":
    out = sys.argv[1] if len(sys.argv) > 1 else "runs/residual"
    network = {"kind": "residual", "width": 32, "depth": 2}
    run = distcfr.train(game="kuhn", network=network, iterations=40, out=out)
    print(f"Exploitability: {run.exploitability:.4f}")
