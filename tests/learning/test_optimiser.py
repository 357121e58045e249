import torch

from fcuc.learning.optimiser import RotatedAdam


def test_it_solves_a_correlated_problem_on_which_adam_stalls():
    generator = torch.Generator().manual_seed(0)
    rotation = torch.linalg.qr(torch.randn(8, 8, generator=generator))[0]
    inputs = torch.randn(200, 8, generator=generator) * torch.logspace(0, -2, 8) @ rotation
    truth = torch.randn(8, 3, generator=generator)

    def distance_left(optimiser_type):
        matrix = torch.zeros(8, 3, requires_grad=True)
        optimiser = optimiser_type([matrix], lr=0.1, weight_decay=0.0)
        for _ in range(300):
            optimiser.zero_grad()
            (inputs @ (matrix - truth)).square().mean().backward()
            optimiser.step()
        return (matrix - truth).norm().item()

    assert distance_left(RotatedAdam) < 0.1 * distance_left(torch.optim.AdamW)
