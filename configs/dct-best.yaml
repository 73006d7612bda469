# The JPEG model of the level best: wider than that of high, and it learns from every block.
name: dct-best
coding:
  codec: dct
  level: best

network:
  class: models.dct.DctNetwork
  widths: [192, 96, 64]
  learning:
    trust: 24
    rate: 1000
    settling_steps: 30
    eager_steps: 100
    stride: 1

module:
  class: train.dct.DctModule

batches:
  class: data.jpeg_blocks.JpegBlocks
  batch_size: 1024

training:
  steps: 4800
  optimizer: soap
  learning_rate: 3e-3
  weight_decay: 0.01
  float_share: 0.97
  validate_every: 2000
  validation_batches: 32
  size_files: 4

fine_tuning:
  learning_rate: 5e-4

stages:
  - widths: [128, 64, 48]  # As for dct-default.
    steps: 12500
    learning_rate: 4e-3
  - steps: 5400  # Widened to the widths above.
    learning_rate: 1.5e-3
    seed: 1

gpu:
  batch_size: 8192
  workers: 8
  matmul: high
