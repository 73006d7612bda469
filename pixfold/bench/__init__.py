"""Real sizes and processor times of pixfold beside other codecs, with every round trip checked."""
