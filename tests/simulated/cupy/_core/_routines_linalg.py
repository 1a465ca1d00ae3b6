"""The precision of float32 products, as CUPY_TF32=1 or `set_compute_type` choose it."""

from cupy._ledger import ledger

COMPUTE_TYPE_DEFAULT, COMPUTE_TYPE_PEDANTIC, COMPUTE_TYPE_FP32, COMPUTE_TYPE_TF32 = 1, 2, 4, 7


def get_compute_type(dtype):
    ledger.note("_core._routines_linalg.get_compute_type", 1)
    return COMPUTE_TYPE_TF32 if ledger.tf32 else COMPUTE_TYPE_DEFAULT


def set_compute_type(dtype, compute_type):
    ledger.note("_core._routines_linalg.set_compute_type", 2)
    ledger.tf32 = compute_type == COMPUTE_TYPE_TF32
