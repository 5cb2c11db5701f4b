"""The kernels that match and describe a precursor's peaks, and the score made of them."""
