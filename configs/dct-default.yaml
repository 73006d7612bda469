# The JPEG model of the level high.
name: dct-default
coding:
  codec: dct
  level: high

network:
  class: models.dct.DctNetwork
  widths: [96, 48, 48]
  learning:
    trust: 24
    rate: 1000
    settling_steps: 30
    eager_steps: 100
    stride: 8

module:
  class: train.dct.DctModule

batches:
  class: data.jpeg_blocks.JpegBlocks
  batch_size: 1024

training:
  steps: 7000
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
  - widths: [128, 64, 48]
    steps: 12500
    learning_rate: 4e-3
  - steps: 3400  # Pruned to the widths above.
    learning_rate: 1.5e-3
    seed: 2

gpu:
  batch_size: 8192
  workers: 8
  matmul: high
