"""The papers' codecs, measured with real files and set beside the published figures."""
