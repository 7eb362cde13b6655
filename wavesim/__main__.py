"""`python -m wavesim` is the same as the `wavesim` command."""

from wavesim.cli import main

main()
