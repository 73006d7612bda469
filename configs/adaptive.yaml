# The shipped model of the level fast, for samples. This is its whole recipe.
name: adaptive
coding:
  codec: adaptive

network:
  class: models.adaptive.AdaptiveNetwork
  widths: [32, 16]
  rates: [0.022, 0.011, 0.007]
  schedule: {batch_steps: 16, pause_growth: 16, longest_pause: 16, halving: 100, floor: 96}

module:
  class: train.adaptive.AdaptiveModule

batches:
  class: data.adaptive_batches.AdaptiveBatches
  batch_size: 2048
  pool: 12000000
  turn: true
  shares: {luma: 0.08, soft: 0.2, noise: 0.15, deep: 0.35, jpeg: 0.03, mosaic: 0.04, chroma: 0.06, scan: 0.2, tone: 0.03}
  camera_share: 0.2
  stack_share: 0.05
  filter_share: 0.03
  mask_share: 0.04

training:
  steps: 40000
  optimizer: soap
  learning_rate: 7.0e-3
  float_share: 0.97
  validate_every: 10000
  validation_batches: 32

fine_tuning:
  learning_rate: 2.0e-3

gpu:
  batch_size: 32768
  workers: 4
  matmul: high
