"""Small models with known answers, and a plain SciPy treatment of the forced Brusselator to test against."""

import numpy as np
from scipy.integrate import solve_ivp


def ring_oscillator(pull=1.0, shear=0.5, speed=2.0, noise=6.0):
    """In polar form about (5, 5): r' = pull r (1 - r²) and θ' = speed + shear (1 - r²), with isotropic noise."""
    return f"""
    p := A - 5; q := B - 5; gap := 1 - p^2 - q^2; turn := speed + shear*gap
    dp := pull*gap*p - turn*q; dq := pull*gap*q + turn*p
    makeA: => A; (noise + dp)/2; loseA: A => ; (noise - dp)/2
    makeB: => B; (noise + dq)/2; loseB: B => ; (noise - dq)/2
    pull = {pull}; shear = {shear}; speed = {speed}; noise = {noise}; A = 5.7; B = 5.2
    """


def brusselator(b, speed=1.0, x=2.0, y=1.0):
    return f"""
    feed: => X; k; drain: X => ; k*X; swap: X => Y; k*b*X; back: 2 X + Y => 3 X; k*X^2*Y
    k = {speed}; b = {b}; X = {x}; Y = {y}
    """


def brusselator_terms(x, y, b):
    """The drift, its Jacobian and the noise's covariance rate."""
    exchange = b * x + x * x * y
    return (
        np.array([1 - x - b * x + x * x * y, b * x - x * x * y]),
        np.array([[2 * x * y - 1 - b, x * x], [b - 2 * x * y, -x * x]]),
        np.array([[1 + x + exchange, -exchange], [-exchange, exchange]]),
    )


FORCED = brusselator(0).replace("b = 0;", "").replace("k*b*X", "k*2.2*(1 + 0.2*cos(1.4*time))*X")
FORCED_PERIOD = 2 * np.pi / 1.4


def forced_flow(times, state, covariance=None):
    """The state, the propagator and the covariance of FORCED at `times`, from their values at the first."""

    def rates(t, z):
        drift, jacobian, noise = brusselator_terms(*z[:2], 2.2 * (1 + 0.2 * np.cos(1.4 * t)))
        spread = jacobian @ z[6:].reshape(2, 2)
        return np.r_[drift, (jacobian @ z[2:6].reshape(2, 2)).ravel(), (spread + spread.T + noise).ravel()]

    start = np.r_[state, np.eye(2).ravel(), np.zeros(4) if covariance is None else np.ravel(covariance)]
    z = solve_ivp(rates, (times[0], times[-1]), start, "DOP853", times, rtol=1e-11, atol=1e-12).y.T
    return z[:, :2], z[:, 2:6].reshape(-1, 2, 2), z[:, 6:].reshape(-1, 2, 2)


INTEGRATE_AND_FIRE = "fill: => V; drive; leak: V => ; V; fire: at V >= 1: V = 0; drive = 1.5; V = 0.2"
