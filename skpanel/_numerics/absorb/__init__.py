"""Known effects, removed without building their dummies."""
