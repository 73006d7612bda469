"""What the codecs that work on 32 rows side by side share: all but the model of a plane's samples."""
