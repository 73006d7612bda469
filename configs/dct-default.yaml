# The JPEG model of the default level.
name: dct-default
coding:
  level: default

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
  cpu_time: 15m
  optimizer: soap
  learning_rate: 3e-3
  weight_decay: 0.01
  float_share: 0.97
  validate_every: 2000
  validation_batches: 32
  size_files: 4

fine_tuning:
  learning_rate: 5e-4
