# docs/spec/fold.md explains the network's settings.
coding:
  codec: fold
  level: high

network:
  class: models.fold.FoldNetwork
  widths: [96, 96, 48, 32]
  slope: 3
  phases: 8
  fits:
    - [0.64, 0.33, 1.0, 2]
    - [0.55, 0.27, 1.5, 1]
  roles:
    - values: [36]
      errors: [30]
      fits: [[18], [6]]
      contexts:
        - ""
        - W WW
        - N NN
        - W N
        - SMALL
        - MEDIUM
        - LARGE
        - MEAN WIDTH
        - BLOCK
        - W N NE
        - NEAREST W
        - X N
        - "MATCH: STATE QUALITY"
        - "RIVAL: STATE QUALITY"
        - "W: PATTERN QUALITY"
        - "N: PATTERN QUALITY"
    - values: [8, 8, 0, 14]
      errors: [22, 13]
      fits: [[12, 10], [4, 4]]
      contexts: &colour
        - ""
        - A-B
        - A B
        - W-OW A-B-AW+BW
        - N-ON A-B-AN+BN
        - SMALL
        - MEDIUM
        - LARGE
        - MEAN-O-O WIDTH
        - A B BLOCK
        - A-B BLOCK
        - W-OW N-ON A-B
        - "MATCH: STATE QUALITY"
        - "RIVAL: STATE QUALITY"
        - "W: PATTERN QUALITY"
        - "N: PATTERN QUALITY"
    - values: [6, 4, 4, 8, 8]
      errors: [16, 9, 9]
      fits: [[10, 9, 9], [2, 3, 3]]
      contexts: *colour
  line_bits: 15
  tuning:
    sure_odds: 128
    count_limit: 10
    rate: 0.003
    rate_floor: 0.001
    rate_steps: 300
    momentum: 0.7
    learn_from: 160
    mixer_rate: 0.02
    mixer_memory: 0.99997
    mixer_start: 20
    set_rate: 0.01
    prior_rate: 0.02

module:
  class: train.fold.FoldModule

batches:
  class: data.fold_batches.FoldBatches
  batch_size: 2048
  pool: 3000000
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
  steps: 10000
  optimizer: soap
  learning_rate: 3e-3
  float_share: 0.95
  matmul: medium
  weight_decay: 0.02
  validate_every: 2000
  validation_batches: 64

fine_tuning:
  learning_rate: 1e-3

stages:
  - steps: 10100
  - steps: 31800

gpu:
  batch_size: 16384
  workers: 4
  matmul: high
