"""Reads CIFAR-10 from folders of PNG files, one for each class."""

import numpy as np
from PIL import Image


def read_images(folder):
    files = sorted(folder.glob("*/*.png"))
    images = np.array([np.asarray(Image.open(file).convert("RGB")) for file in files])
    labels = np.unique([file.parent.name for file in files], return_inverse=True)[1]
    order = np.random.default_rng(0).permutation(len(files))
    return images[order], labels[order]
