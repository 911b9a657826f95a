"""How much dose to give on which day: a Markov decision process, and adaptive courses."""
