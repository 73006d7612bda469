# docs/fold.md explains the network's settings.
coding:
  level: default

network:
  class: models.fold.FoldNetwork
  widths: [80, 96, 48, 32]
  slope: 3
  fits:
    - [0.62, 0.33, 1.5, 2]
    - [0.55, 0.27, 1.5, 1]
  roles:
    - values: [36]
      errors: [29]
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
      errors: [21, 13]
      fits: [[12, 10], [4, 4]]
      contexts: &colour
        - ""
        - A
        - A B
        - W+A-AW
        - N+A-AN
        - SMALL
        - MEDIUM
        - LARGE
        - MEAN WIDTH
        - A B BLOCK
        - AROUND B
        - W A B
        - "MATCH: STATE QUALITY"
        - "RIVAL: STATE QUALITY"
        - "W: PATTERN QUALITY"
        - "N: PATTERN QUALITY"
    - values: [6, 4, 4, 8, 8]
      errors: [15, 9, 9]
      fits: [[10, 9, 9], [2, 3, 3]]
      contexts: *colour
  line_bits: 15
  tuning:
    sure_odds: 128
    count_limit: 9
    rate: 0.002
    rate_floor: 0.0005
    rate_steps: 300
    momentum: 0.9
    learn_from: 160
    mixer_rate: 0.004
    mixer_floor: 0.001
    mixer_steps: 50000
    set_rate: 0.3

module:
  class: train.fold.FoldModule

batches:
  class: data.fold_batches.FoldBatches
  batch_size: 1024
  pool: 2000000
  turn: true
  luma_share: 0.15
  soft_share: 0.15
  noise_share: 0.2
  deep_share: 0.2
  jpeg_share: 0.06

training:
  steps: 40000
  optimizer: soap
  learning_rate: 3e-3
  float_share: 0.9
  validate_every: 2000
  validation_batches: 64

fine_tuning:
  learning_rate: 1e-3
