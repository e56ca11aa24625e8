"""Changes in the shares of categories.

Batsidis, Martín, Pardo and Zografos, "Change Point for Multinomial Data using Phi-divergence Test Statistics".
"""

from detectors.offline.multinomial.results import MultinomialResult
from detectors.offline.multinomial.search import multinomial_test

__all__ = ["MultinomialResult", "multinomial_test"]
