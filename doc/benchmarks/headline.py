"""Plot the table in headline.csv. The manual runs this as it builds."""

import matplotlib.pyplot as plt
import pandas as pd

table = pd.read_csv("headline.csv", thousands=",")
_, ax = plt.subplots(figsize=(7.5, 0.9 + 0.36 * len(table)), layout="constrained")
bars = ax.barh(table["Job"], table["Times as fast"] - 1, left=1, height=0.6)
labels = [f"{row['Times as fast']:,g} × {row['Peer']}" for _, row in table.iterrows()]
ax.bar_label(bars, labels, padding=4, size=9)
ax.set(xscale="log", xlim=(1, 12 * table["Times as fast"].max()))
ax.set_xlabel("Times as fast as the peer (logarithmic)")
ax.xaxis.set_major_formatter("{x:,g}")
ax.invert_yaxis()
ax.spines[["top", "right"]].set_visible(False)
