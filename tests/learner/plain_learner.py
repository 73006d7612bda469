"""docs/spec/learner.md in NumPy. It imports nothing from pixfold."""

import numpy as np

F = np.float32


def wrap(numbers, bits=16):
    return (numbers + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)


class Layer:
    def __init__(self, arrays, name):
        self.weights = F(np.vstack([arrays[f"{name}.weight"], arrays[f"{name}.bias"]]) * 64)
        self.axes, self.rates = arrays[f"{name}.axes"].astype(np.int64), F(arrays[f"{name}.rates"])[:, None]
        self.squares, self.batch = np.zeros_like(self.weights), []

    @property
    def whole(self):
        return np.rint(self.weights[:-1]).astype(np.int64)

    def sums(self, units):
        self.units = units
        return units @ self.whole + np.rint(self.weights[-1] * 16).astype(np.int64)

    def update(self, share, pace):
        units, gradients = (
            np.array(side).reshape(len(self.batch), 16, 2, -1) for side in zip(*self.batch, strict=True)
        )
        units = np.pad(units, [(0, 0)] * 3 + [(0, 1)], constant_values=16)
        sums = (wrap(np.einsum("spli,splo->pio", units, gradients)).sum(0) >> 2).clip(-32767, 32767)
        along = F(wrap(self.axes.T @ sums, 32))
        self.squares += ((along * along + 2**24) - self.squares) * share
        inverse_root = (0x5F3759DF - (self.squares.view(np.int32) >> 1)).view(F)
        moves = (along * inverse_root * (self.rates * pace)).astype(np.int64).clip(-32767, 32767)
        limits = F([64] * (len(self.weights) - 1) + [1024])[:, None]
        self.weights, self.batch = (self.weights + F(wrap(self.axes @ moves, 32)) * 2**-23).clip(-limits, limits), []


class Learner:
    def __init__(self, arrays, settings, name):
        self.layers = [Layer(arrays, f"{name}.{number}") for number in range(len(settings["widths"]) + 1)]
        self.settings, self.updates, self.pause, self.seen = settings, 0, 0, F(0)

    def forward(self, inputs):
        """From (32, inputs) to (32, outputs)."""
        units = inputs.clip(-128, 127)
        for layer in self.layers[:-1]:
            units = (wrap(layer.sums(units) + 32) >> 6).clip(0, 255)
        return wrap(self.layers[-1].sums(units))

    def teaches(self):
        self.pause -= 1
        return self.pause < 0

    def learn(self, gradients):
        shift = 4
        for layer in reversed(self.layers):
            gradients = gradients.clip(-64, 64)
            layer.batch.append((layer.units, gradients))
            gradients = (wrap(gradients @ layer.whole.T + (1 << shift - 1)) >> shift) * (layer.units % 255 != 0)
            shift = 6
        if len(self.layers[0].batch) == self.settings["batch_steps"]:
            self.updates += 1
            self.pause = min(self.updates // self.settings["pause_growth"], self.settings["longest_pause"])
            self.seen += (1 - self.seen) / 64
            halving = F(self.settings["halving"])
            for layer in self.layers:
                layer.update(
                    F(1 / 64) / self.seen, F(self.settings["floor"] / 256) + halving / (halving + self.updates)
                )
