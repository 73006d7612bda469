"""Photoshop's PSD and PSB files, with their layers."""
