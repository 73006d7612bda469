"""The way of `turbo` for screenshots, drawings and masks. docs/spec/turbo-drawn.md specifies its stream."""
