"""Training: one LightningModule a loss, driven by the files in configs/."""
