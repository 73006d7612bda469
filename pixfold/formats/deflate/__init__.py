"""Re-create a zlib stream from its plain data: predict what its encoder did, and store only the corrections."""
