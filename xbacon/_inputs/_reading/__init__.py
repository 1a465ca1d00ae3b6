"""Reading what the user passed: arrays, frames, amounts, keys, times and formulas."""
