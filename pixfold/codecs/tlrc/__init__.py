"""Fan, Li and Chen's JPEG transcoder: a learned lossy code of the DCT image, then its residual."""
