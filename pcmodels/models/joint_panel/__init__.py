"""The joint panel count model of Zhou et al. (2017)."""
