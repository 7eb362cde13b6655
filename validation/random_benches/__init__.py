"""Random benches, on which wavesim is set against the reference solver. `cases.case(seed)` gives one."""
