"""The network's number formats. Kernels and the ONNX graph hold whole steps, and every sum stays under 2^24."""

UNIT_ONE = 64  # Steps in 1.0, for inputs and hidden units.
UNIT_LIMIT = 511
WEIGHT_ONE = 256
OUTPUT_ONE = UNIT_ONE * WEIGHT_ONE  # Outputs are whole sums, not rounded.
SLOPE_ONE = 32  # The loss's gradient at the outputs.
SLOPE_LIMIT = 127
FIRST_SLOPE_GAIN = 2  # Gradients shrink on their way back, so they are enlarged on leaving the outputs.
# The shortlists' scorer runs in kernels alone, in one fixed order, so only its products must stay under 2^24.
SCORER_ONE = 1024
SCORER_LIMIT = 4095
SCORER_SLOPE_ONE = 2048
SCORER_SLOPE_LIMIT = 16383
BASIS_BITS = 10


def weight_limit(inputs: int) -> int:
    """The most steps that a weight may have in a layer with so many inputs."""
    return min(511, ((1 << 24) - WEIGHT_ONE) // (inputs * UNIT_LIMIT))
