# Compares the three Laplace architectures and three context sizes at equal training time:
#   wandb sweep configs/sweeps/laplace.yaml, then the `wandb agent` command that it prints.
name: laplace architectures and contexts
project: pixfold
program: train/fit.py
method: grid
metric:
  name: valid/bits_per_sample
  goal: minimize
parameters:
  arch:
    values: [mlp, cnn, transformer]
  context:
    values: [6, 10, 24]
  max-time:
    value: 10m
command:  # Add --data and your folder here. The runs upload pictures of that data.
  - ${env}
  - ${interpreter}
  - ${program}
  - --wandb=online
  - ${args}
