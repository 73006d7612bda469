# docs/spec/fold.md explains the network's settings.
coding:
  codec: fold
  level: best

network:
  class: models.fold.FoldNetwork
  widths: [128, 160, 80, 32]
  slope: 3
  phases: 8
  fits:
    - [0.64, 0.33, 1.0, 3]
    - [0.55, 0.27, 1.5, 2]
    - [0.66, 0.335, 1.0, 2]
    - [0.655, 0.33, 1.0, 2, 2]
  roles:
    - values: [48]
      errors: [46]
      fits: [[18], [6], [36], [14]]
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
        - W
        - N
        - W NE
        - N NE
        - W N NW
        - "W+N-NW: W-NW N-NW"
        - "N+N-NN: PATTERN"
        - "W+W-WW: PATTERN"
    - values: [14, 12, 0, 24]
      errors: [26, 17]
      fits: [[12, 10], [4, 4], [18, 22], [8, 8]]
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
    - values: [10, 8, 8, 12, 12]
      errors: [20, 11, 11]
      fits: [[10, 9, 9], [2, 3, 3], [14, 13, 13], [6, 7, 7]]
      contexts: *colour
    - values: [24, 6, 6, 6, 6]
      errors: [24, 10, 10]
      fits: [[12, 7, 7], [6, 0, 0], [18, 11, 11], [8, 6, 6]]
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
        - W AW BW
        - N AN BN
        - AW-W BW-W
        - "MATCH: STATE QUALITY"
        - "RIVAL: STATE QUALITY"
        - "W: PATTERN QUALITY"
        - "N: PATTERN QUALITY"
    - values: [10, 6, 4, 18, 6]
      errors: [24, 14, 10]
      fits: [[10, 11, 7], [4, 4, 0], [14, 15, 11], [6, 7, 7]]
      contexts:
        - ""
        - A
        - A W-AW
        - W-OW BW-AW
        - N-ON BN-AN
        - SMALL
        - MEDIUM
        - LARGE
        - MEAN-O-O WIDTH
        - A BLOCK
        - BLOCK
        - W-OW N-ON
        - "MATCH: STATE QUALITY"
        - "RIVAL: STATE QUALITY"
        - "W: PATTERN QUALITY"
        - "N: PATTERN QUALITY"
    - values: [10, 6, 6, 12, 12]
      errors: [20, 13, 13]
      fits: [[10, 9, 9], [2, 3, 3], [14, 13, 13], [6, 7, 7]]
      contexts: *colour
  line_bits: 16
  tuning:
    sure_odds: 256
    count_limit: 12
    rate: 0.005
    rate_floor: 0.0016
    rate_steps: 300
    momentum: 0.4
    learn_from: 160
    mixer_rate: 0.007
    mixer_memory: 0.99997
    mixer_start: 20
    set_rate: 0.004
    prior_rate: 0.007
  rotates: true
  shortlist:
    gates: 6
    tally_bits: 21
    tallies:
      - ["", W, N, NE@1, NW@2, W N, W WW, N NN, BLOCK, AREA, MEAN, SMALL, "NEAREST: WIDTH PHASE", X, Y, "W: N-NW"]
      - ["", A, "A:", A W-AW, A N-AN, A NE-ANE@3, A NW-ANW@4, "A: W-AW N-AN", A AW W, A AN N, "A: BLOCK", A AREA, A BLOCK, SMALL,
         "NEAREST: WIDTH PHASE", "A: A-AW W-AW"]
      - &blue ["", A B, "A: A-B", "A:", A B W-AW, A B N-AN, A B NE-ANE@4, A B AREA, A B BLOCK, "A: A-B W-AW BW-AW",
         "A: A-B N-AN BN-AN", "A: A-B BLOCK", SMALL, "NEAREST: WIDTH PHASE", "A: A-B W-AW N-AN", "B:"]
      - ["", AW-W BW-W, AN-N BN-N, W AW BW, N AN BN, AE-NW BE-NW@1, AS-NE BS-NE@2, AW-W, BN-N, W N, BLOCK, AREA, MEAN, SMALL,
         "NEAREST: WIDTH PHASE", AW-W+AN-N BW-W+BN-N]
      - ["", A, "A:", A W-AW BW-AW, A N-AN BN-AN, A NE-AS BS-AS@3, A NW-AE BE-AE@4, "A: W-AW N-AN", A AW W BW, A AN N BN,
         "A: BLOCK", A AREA, A BLOCK, A BW-AW, "NEAREST: WIDTH PHASE", A W-AW]
      - ["", A B, "A: A-B", "A:", A B W-AW, A B N-AN, A B NE-AS@4, A B AREA, A B BLOCK, "A: A-B W-AW BW-AW",
         "A: A-B N-AN BN-AN", "A: A-B BLOCK", SMALL, "NEAREST: WIDTH PHASE", "A: A-B W-AW N-AN", "B:"]
    tuning:
      covered: 0.99
      rate: 0.005
      rate_floor: 0.0015
      rate_steps: 500
      momentum: 0.3

module:
  class: train.fold.FoldModule
  mixer_crops: 500

batches:
  class: data.fold_batches.FoldBatches
  batch_size: 2048
  pool: 6000000
  turn: true
  grey_weight: 2.25
  luma_share: 0.55
  soft_share: 0.15
  noise_share: 0.15
  deep_share: 0.2
  jpeg_share: 0.08
  mosaic_share: 0.06
  chroma_share: 0.1
  scan_share: 0.25
  tone_share: 0.08
  palette_share: 0.07

training:
  steps: 31000
  optimizer: soap
  learning_rate: 3e-3
  float_share: 0.95
  matmul: medium
  weight_decay: 0.02
  validate_every: 4000
  validation_batches: 64

fine_tuning:
  learning_rate: 1e-3

stages:
  - steps: 31100
  - steps: 41300
    learning_rate: 2.5e-3

gpu:
  batch_size: 8192
  workers: 4
  matmul: high
