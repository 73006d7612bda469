# Fan, Li and Chen's JPEG transcoder, for over half an hour of one core. This is the shipped model's whole recipe.
coding:
  codec: tlrc

network:
  class: models.tlrc.TlrcNetwork
  widths: [192, 192, 128]
  components: 3
  lossy_width: 32
  latents: 8
  energy_latents: 6
  hyper_latents: 3

module:
  class: train.tlrc.TlrcModule
  distortion_weight: 0.03
  rate_unit: block
  pretraining_share: 0.015
  energy_start: 0.04

batches:
  class: data.dct_images.DctImages
  batch_size: 32
  crop_blocks: 8
  quality: 95
  quality_share: 0.6

training:
  steps: 16000
  optimizer: soap
  learning_rate: 3e-3
  warmup_steps: 50
  weight_decay: 0.01
  float_share: 0.125  # Left unrounded for long, the lossy transform comes to rely on weights finer than their grid.
  validate_every: 1000
  validation_batches: 16
  size_files: 4

fine_tuning:
  learning_rate: 5e-4

gpu:
  batch_size: 256
  workers: 8
  matmul: high
