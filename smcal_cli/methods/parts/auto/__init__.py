"""The model of `auto`: its prior, its Markov chain, its draws and their summary in words."""
