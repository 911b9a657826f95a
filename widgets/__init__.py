"""Qt views and editors. They show engine values and emit signals, and start no work."""
