# docs/spec/fold.md explains the network's settings.
coding:
  codec: fold
  level: fast

network:
  class: models.fold.FoldNetwork
  widths: [40, 32, 16]
  slope: 2
  phases: 2
  fits:
    - [0.58, 0.35, 1.5, 1]
  roles:
    - values: [12]
      errors: [12]
      fits: [[12]]
      contexts:
        - ""
        - W N
        - SMALL
        - MEDIUM
        - BLOCK
        - "MATCH: STATE QUALITY"
        - "W: PATTERN QUALITY"
        - "N: PATTERN QUALITY"
    - values: [4, 0, 0, 6]
      errors: [8, 5]
      fits: [[6, 6]]
      contexts: &colour
        - A-B
        - A B
        - W-OW A-B-AW+BW
        - SMALL
        - A B BLOCK
        - "MATCH: STATE QUALITY"
        - "W: PATTERN QUALITY"
        - "N: PATTERN QUALITY"
    - values: [2, 0, 0, 4, 4]
      errors: [6, 3, 3]
      fits: [[4, 5, 5]]
      contexts: *colour
  line_bits: 13
  tuning:
    sure_odds: 24
    count_limit: 4.5
    rate: 0.005
    rate_floor: 0.001
    rate_steps: 300
    momentum: 0.5
    learn_from: 200
    mixer_rate: 0.02
    mixer_memory: 0.9999
    mixer_start: 20
    set_rate: 0
    prior_rate: 0.02

module:
  class: train.fold.FoldModule

batches:
  class: data.fold_batches.FoldBatches
  batch_size: 2048
  pool: 1500000
  turn: true
  luma_share: 0.25
  soft_share: 0.15
  noise_share: 0.15
  deep_share: 0.2
  jpeg_share: 0.06
  mosaic_share: 0.05
  chroma_share: 0.06
  scan_share: 0.2
  tone_share: 0.05
  palette_share: 0.04

training:
  steps: 9000
  optimizer: soap
  learning_rate: 3e-3
  float_share: 0.95
  weight_decay: 0.02
  validate_every: 2000
  validation_batches: 64

fine_tuning:
  learning_rate: 1e-3

stages:
  - steps: 8900
  - steps: 15200

gpu:
  batch_size: 16384
  workers: 4
  matmul: high
