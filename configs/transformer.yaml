# The transformer of Figueiredo et al., with more neighbours and wider layers. This is the shipped model's whole recipe.
name: laplace-transformer
coding:
  codec: laplace-transformer

network:
  class: models.transformer.LaplaceTransformer
  context: 18
  width: 32  # 20 in the paper
  inputs: relative  # or raw, as in the paper
  dropout: 0.0  # 0.13 in the paper

module:
  class: train.laplace.LaplaceModule
  schedule: joint  # or alternate, as in the paper

batches:
  class: data.contexts.ContextBatches
  batch_size: 512
  noise_share: 0.2
  contrast_share: 0.2
  poster_share: 0.1

training:
  steps: 12000
  optimizer: soap
  learning_rate: 4e-3
  float_share: 0.7
  validate_every: 1000
  validation_batches: 128
  size_files: 4
  size_samples: 30000

fine_tuning:
  learning_rate: 5e-4

gpu:
  batch_size: 16384
  workers: 4
  matmul: high
