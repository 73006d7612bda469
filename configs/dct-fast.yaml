# The quickest model of dct: narrow banks and a small perceptron that stays as it is.
name: dct-fast
coding:
  codec: dct
  level: fast

network:
  class: models.dct.DctNetwork
  widths: [16]
  narrow: true
  learning:
    trust: 16
    rate: 0

module:
  class: train.dct.DctModule

batches:
  class: data.jpeg_blocks.JpegBlocks
  batch_size: 1024

training:
  steps: 1100
  optimizer: soap
  learning_rate: 6e-3
  float_share: 0.9
  validate_every: 2000
  validation_batches: 32
  size_files: 4

fine_tuning:
  learning_rate: 1e-3

stages:
  - steps: 1100
  - steps: 2600
    learning_rate: 3e-3
    seed: 1

gpu:
  batch_size: 8192
  workers: 8
  matmul: high
