"""Follow-up after breast cancer: the POMDP of Otten, Timmer and Witteveen (2018)."""
