"""The peer for natural images: a network of five convolutions, trained from scratch."""

import numpy as np
import torch
from torch import nn

LAYERS = (32, True), (64, True), (64, False), (128, True), (128, False)  # channels; is it pooled?
BATCH = 128


def build(n_channels, n_classes):
    layers = []
    for width, is_pooled in LAYERS:
        layers.append(nn.Conv2d(n_channels, width, kernel_size=3, padding=1, bias=False))
        if is_pooled:
            layers.append(nn.MaxPool2d(2))
        layers += [nn.BatchNorm2d(width), nn.ReLU()]
        n_channels = width
    layers += [nn.AdaptiveMaxPool2d(1), nn.Flatten(), nn.Linear(n_channels, n_classes)]
    return nn.Sequential(*layers).to(memory_format=torch.channels_last)


def as_tensor(images):
    return torch.from_numpy(images).movedim(3, 1).float().sub(120).div(64)


class SmallNetwork:
    """Takes uint8 images, channels last. AdamW, one cycle, and half of the batches mirrored."""

    def __init__(self, epochs):
        self.epochs = epochs

    def fit(self, X, y):
        torch.manual_seed(0)
        self.network = build(X.shape[3], int(y.max()) + 1)
        loss = nn.CrossEntropyLoss(label_smoothing=0.1)
        optimiser = torch.optim.AdamW(self.network.parameters(), weight_decay=0.05)
        rates = torch.optim.lr_scheduler.OneCycleLR(
            optimiser, max_lr=0.006, epochs=self.epochs, steps_per_epoch=-(-len(X) // BATCH)
        )
        for _ in range(self.epochs):
            for rows in torch.randperm(len(X)).split(BATCH):
                images = as_tensor(X[rows.numpy()])
                if torch.rand(()) < 0.5:
                    images = images.flip(3)
                optimiser.zero_grad()
                loss(self.network(images), torch.from_numpy(y)[rows]).backward()
                optimiser.step()
                rates.step()
        return self

    @torch.no_grad()
    def score(self, X, y):
        self.network.eval()
        scores = [self.network(as_tensor(part)) for part in np.array_split(X, -(-len(X) // 250))]
        return np.mean(torch.cat(scores).argmax(1).numpy() == y)
