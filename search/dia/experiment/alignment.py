"""Put the times, or the mobilities, that different runs measured on one scale."""

from pepcast.data.alignment import Observed, consensus, rescaled

__all__ = ["Observed", "consensus", "rescaled"]
