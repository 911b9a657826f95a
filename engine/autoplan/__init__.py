"""Planning rules, dose prediction, PPO, QMIX, the goal stage and training."""
