# The JPEG model of the fast level: narrow banks and a small perceptron that stays as it is.
name: dct-fast
coding:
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
  cpu_time: 2m
  optimizer: soap
  learning_rate: 6e-3
  float_share: 0.9
  validate_every: 2000
  validation_batches: 32
  size_files: 4

fine_tuning:
  learning_rate: 1e-3
