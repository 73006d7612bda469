# The CNN of Figueiredo et al.: two networks of 299,841 parameters. This is the shipped model's whole recipe.
name: laplace-cnn
coding:
  codec: laplace-cnn

network:
  class: models.cnn.LaplaceCnn
  context: 10
  inputs: relative  # or raw, as in the paper

module:
  class: train.laplace.LaplaceModule
  schedule: joint  # or alternate, as in the paper

batches:
  class: data.contexts.ContextBatches
  batch_size: 256
  noise_share: 0.2
  contrast_share: 0.2
  poster_share: 0.1

training:
  steps: 3000
  optimizer: soap
  learning_rate: 1.5e-3
  matmul: medium
  validate_every: 2000
  validation_batches: 128
  size_files: 4
  size_samples: 10000

fine_tuning:
  learning_rate: 5e-4

stages:
  - steps: 3000  # On photos, with few drawn pictures.
    poster_share: 0
    skip: [screen/clic_*, screen/gb82sc_*, screen/gimp_*, screen/handbook_*, screen/oxygen_*, screen/riotiler_*, screen/spyder_*]
  - steps: 1800
    learning_rate: 1e-3
    seed: 1
  - steps: 10000
    learning_rate: 1e-3
    seed: 2
  - steps: 2500  # Learns from the samples that cost the coder's limit.
    learning_rate: 4e-4
    tail_weight: 8
    seed: 3

gpu:
  batch_size: 4096
  workers: 4
  matmul: high
