"""The results of `transport`: a thin front over the stages."""
