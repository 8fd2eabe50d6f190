"""Lee: delete the outlying days of the stack-loss plant one by one, and see what is to blame."""

from mvoutlier_sk import HotellingDeletionDetector
from mvoutlier_sk.datasets import load_stackloss

days = load_stackloss(as_frame=True).frame.drop(columns="acid_concentration")

once = HotellingDeletionDetector().fit(days)
print("Flagged at first:", days.index[once.labels_ == -1].tolist())
print(f"Days 3 and 20 correlate at {once.row_correlations(days.loc[[3, 20]])[0, 1]:.2f},")
print("so day 20 is hiding day 3.\n")

in_turn = HotellingDeletionDetector(max_deletions=5).fit(days)
columns = ["statistic", "confidence", "responsible_column"]
print("Each day when it was deleted:")
print(in_turn.summary().iloc[in_turn.deletion_order_][columns].round(3))
