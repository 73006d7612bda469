import numpy as np
import pytest
from PIL import Image


@pytest.fixture(scope="session")
def photos(tmp_path_factory):
    """Six small, smooth, slightly noisy pictures, grey and colour."""
    folder, random = tmp_path_factory.mktemp("photos"), np.random.default_rng(0)
    for number in range(6):
        y, x = np.mgrid[:32, :40]
        waves = [120 + 70 * np.sin(x / random.uniform(3, 9) + y / random.uniform(3, 9)) for _ in range(3)]
        pixels = (np.stack(waves, -1) + random.normal(0, 1.5, (32, 40, 3))).astype(np.uint8)
        Image.fromarray(pixels if number % 2 else pixels[..., 0]).save(folder / f"{number}.pnm", "PPM")
    return folder
