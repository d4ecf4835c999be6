"""Speed measured beside plain baselines, as ratios within one run."""
