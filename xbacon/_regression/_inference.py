"""Weighted least-squares inference on the final subset."""

import math
from dataclasses import dataclass

from xbacon._backend import Host, column_norms, fisher_tail, host, student_tail
from xbacon._engine._shape import Shape
from xbacon._regression._plane import Plane


@dataclass(frozen=True)
class Inference:
    """On the host, intercept first. A coefficient that cannot be estimated is NaN throughout."""

    coefficients: Host
    standard_errors: Host
    t_values: Host
    p_values: Host
    covariance: Host
    sigma: float
    df_model: int
    df_residual: float
    r_squared: float
    adjusted_r_squared: float
    f_statistic: float
    f_p_value: float


def infer(plane: Plane, unit: float, centered: Shape) -> Inference:
    """`unit` is the plane's unit of weight, and `centered` the subset's shape about its mean."""
    shape, center = plane.shape, plane.shape.center
    sigma = 0.0 if plane.exact else plane.scale
    weight, dof = plane.weight * unit, plane.count * unit

    # The covariance is root·rootᵀ.
    coefficients, root, unknown = plane.slopes, plane.design.matrix, shape.dependent[:-1]
    assert root is not None
    if plane.intercept:
        coefficients = host.append(center[-1] - center[:-1] @ plane.slopes, coefficients)
        root = host.block([[host.ones(1), -center[:-1] @ root], [0 * root[:, :1], root]])
        unknown = host.append(False, unknown)
    blank = host.where(unknown, math.nan, 1.0)
    root = root * (blank * (sigma / math.sqrt(weight)))[:, None]
    coefficients, errors = coefficients * blank + 0.0, column_norms(root.T)
    t_values = coefficients / errors

    # Without an intercept, R² is about zero, unless the regressors add up to a constant.
    has_constant = plane.intercept or (~centered.dependent[:-1]).sum() < plane.k
    total = column_norms((centered if has_constant else shape).root)[-1]
    unexplained = 0.0 if plane.exact else min(float(shape.root[-1, -1] / total) ** 2, 1.0)
    df_model = plane.k - int(has_constant)
    f = host.divide((1 - unexplained) * dof, unexplained * df_model) if df_model else math.nan
    return Inference(
        coefficients=coefficients,
        standard_errors=errors,
        t_values=t_values,
        p_values=2 * student_tail(dof, abs(t_values)),
        covariance=root @ root.T,
        sigma=sigma,
        df_model=df_model,
        df_residual=dof,
        r_squared=1 - unexplained,
        adjusted_r_squared=1 - unexplained * (dof + df_model) / dof,
        f_statistic=float(f),
        f_p_value=fisher_tail(df_model, dof, f),
    )
