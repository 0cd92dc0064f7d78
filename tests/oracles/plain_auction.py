"""A slow, plain auction of stepped offers. It shares no code with the product."""

from itertools import combinations_with_replacement


def clear(steps, level, slope, cap):
    """`steps` are (bid, cost, MW, firm). Gives the price, and the MW accepted of each step."""
    accepted, sold, price = [0.0] * len(steps), 0.0, None
    for bid, cost in sorted({(bid, cost) for bid, cost, size, _ in steps if size > 0 and bid <= cap}):
        tied = [index for index, step in enumerate(steps) if step[:2] == (bid, cost)]
        size = sum(steps[index][2] for index in tied)
        taken = min(size, level - slope * bid - sold)
        if taken <= 1e-9:
            break
        for index in tied:
            accepted[index] = steps[index][2] * taken / size
        sold, price = sold + taken, bid
    if price is not None and level - slope * price > sold + 1e-9:
        price = min(cap, (level - sold) / slope) if slope else cap
    return price or 0.0, accepted


def surplus(steps, level, slope, cap, leave_out=None):
    """Buyers' value, which the cap limits, less the bids of all firms but one."""
    _, accepted = clear(steps, level, slope, cap)
    sold = sum(accepted)
    value = cap * sold
    if slope:
        full = min(max(level - slope * cap, 0), sold)
        value = cap * full + (sold - full) * (level - (sold + full) / 2) / slope
    return value - sum(step[0] * mw for step, mw in zip(steps, accepted, strict=True) if step[3] != leave_out)


def profit(steps, firm, states, slope, cap, pricing):
    total = 0.0
    for level, chance in states:
        price, accepted = clear(steps, level, slope, cap)
        own = [(step, mw) for step, mw in zip(steps, accepted, strict=True) if step[3] == firm]
        if pricing == "vickrey":
            rest = [step for step in steps if step[3] != firm]
            payment = surplus(steps, level, slope, cap, leave_out=firm) - surplus(rest, level, slope, cap)
        else:
            payment = sum((step[0] if pricing == "pay-as-bid" else price) * mw for step, mw in own)
        total += chance * (payment - sum(step[1] * mw for step, mw in own))
    return total


def best_profit(blocks, rivals, prices, states, slope, cap, pricing):
    """Over every rising way to put these (MW, cost) blocks at these prices."""
    offers = (
        [(bid, cost, size, "me") for bid, (size, cost) in zip(bids, blocks, strict=True)]
        for bids in combinations_with_replacement(sorted(prices), len(blocks))
    )
    return max(profit(own + rivals, "me", states, slope, cap, pricing) for own in offers)
