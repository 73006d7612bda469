"""How the encoder finds what made a picture. Decoders need none of it, so all of it may change."""
