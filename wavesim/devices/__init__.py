"""Where arrays live: one interface (`backend`), tuned for the CPU (`cpu`) and bound to CuPy (`cuda`)."""
