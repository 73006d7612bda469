# The JPEG model of the level best: wider than the default one, and it learns from every block.
name: dct-best
coding:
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
