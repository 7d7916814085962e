from sklbias._resampling import resampled_pvalue

__all__ = ["resampled_pvalue"]
