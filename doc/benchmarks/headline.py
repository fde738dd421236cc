"""Plot the ranges in headline.csv. The manual runs this as it builds."""

import matplotlib.pyplot as plt
import pandas as pd

table = pd.read_csv("headline.csv")
least, most = table["Least ratio"], table["Greatest ratio"]
_, ax = plt.subplots(figsize=(8, 0.9 + 0.33 * len(table)), layout="constrained")
for place, (low, high, peer) in enumerate(zip(least, most, table["Peer"], strict=True)):
    ax.plot([low, high], [place, place], "o-", color="C0", linewidth=3, markersize=5)
    span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    label = f"{span} × {peer}"
    ax.annotate(label, (high, place), (7, -3), textcoords="offset points", size=9)
ax.axvline(1, color="0.6", linewidth=1, zorder=0)
ax.set_yticks(range(len(table)), table["Job"])
ax.set(xscale="log", xlim=(0.6, 20 * most.max()))
ax.set_xlabel("The peer's time over ours (logarithmic); at 1 we are level")
ax.xaxis.set_major_formatter("{x:,g}")
ax.invert_yaxis()
ax.spines[["top", "right"]].set_visible(False)
