"""Signal processing: arrays in, frozen results out. No I/O and no clock."""
