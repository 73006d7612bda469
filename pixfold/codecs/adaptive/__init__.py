"""adaptive: turbo's lanes with a network that goes on learning. docs/spec/adaptive.md defines it."""
