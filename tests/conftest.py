import matplotlib
from hypothesis import Phase, settings

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=25, database=None, phases=[Phase.generate]
)
settings.load_profile("quick")
matplotlib.use("agg")
