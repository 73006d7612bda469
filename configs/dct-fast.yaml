# The JPEG model of the fast level: a small perceptron on the banks of dct-default.
name: dct-fast
coding:
  level: fast

network:
  class: models.dct.DctNetwork
  widths: [32]
  learning:
    rate: 0

module:
  class: train.dct.DctModule
  banks_from: dct-default
  predictor_rate: 0
  magnitude_rate: 0

batches:
  class: data.jpeg_blocks.JpegBlocks
  batch_size: 512

training:
  cpu_time: 2m
  optimizer: soap
  learning_rate: 8e-3
  float_share: 0.9
  validate_every: 2000
  validation_batches: 32
  size_files: 4

fine_tuning:
  learning_rate: 1e-3
