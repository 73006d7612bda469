"""A perceptron of bytes that goes on learning while it codes. docs/spec/learner.md defines it."""
