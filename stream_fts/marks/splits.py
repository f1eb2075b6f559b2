"""A member whose price has changed its units, as in a split. Others follow its `level`, which has none."""

from stream_fts.jit import Record, inner
from stream_fts.stats.price_grid import forget_grid
from stream_fts.stats.scale import SCALING_MOVES


@inner
def rescale_member(member: Record, price: float) -> None:
    """Convert what it knows in units of price. The size of its errors is learned anew."""
    ratio = price / member.price
    member.value, member.suspect_prints = price, 0
    member.move_scale, member.moves = member.move_scale * ratio, min(member.moves, SCALING_MOVES)
    member.error_scale, member.deviation, member.samples = 0.0, 0.0, 0
    member.market_xy, member.market_xx = member.market_xy * ratio * ratio, member.market_xx * ratio * ratio
    member.market_ratio = member.usual_spread = 0.0
    forget_grid(member.grid)
    for role in range(len(member.references)):
        reference = member.references[role]
        reference.ratio_samples = 0
        reference.sum_xy *= ratio * ratio
        reference.sum_xx *= ratio * ratio
        reference.sum_yy *= ratio * ratio
