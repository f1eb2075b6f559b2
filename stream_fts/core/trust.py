"""How far a forecaster's record justifies following it."""

from stream_fts.jit import Record, inner, layout

FORGETTING = 0.0005
DOUBT = 0.75
"""Nothing is trusted until the gain is the root of this many standard errors above none."""

TRUST = layout(gain="<f8", power="<f8", noise="<f8")
"""With m the move that was said and y the one that came: fading sums of m y, of m m and of (m y)^2."""


@inner
def note(trust: Record, said: float, came: float) -> None:
    """The moves are in units of price, since a few large ones decide a thin contract's error."""
    keep = 1 - FORGETTING if trust.power > 1e-140 else 0.0
    trust.gain = trust.gain * keep + said * came
    trust.power = trust.power * keep + said * said
    trust.noise = (trust.noise * keep * keep if trust.noise > 1e-280 else 0.0) + (said * came) * (said * came)


@inner
def share(trust: Record) -> float:
    """The multiple of its moves that would have done best, less what luck explains (James and Stein); 0 to 1."""
    if not (trust.gain > 0 and trust.power > 0):
        return 0.0
    best: float = (trust.gain - DOUBT * trust.noise / trust.gain) / trust.power
    return max(0.0, min(1.0, best))
