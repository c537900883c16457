# Train PPO with a fair window in RL Baselines3 Zoo. It needs `pip install rl_zoo3`. From the repository's root:
#
#   python -m rl_zoo3.train --algo ppo --env OnlineKnapsack-v0 --gym-packages okp_gym \
#       --conf-file examples/zoo_ppo.yml --log-folder runs/zoo --eval-freq -1 --seed 0
#
# docs/libraries.md shows how to judge the model that this saves.

OnlineKnapsack-v0:
  policy: MlpPolicy
  n_timesteps: 50000
  env_wrapper: # From the inside out.
    - okp_gym.Shortlist
    - okp_gym.RegretReward
    - okp_gym.CTIFPenalty:
        alpha: 0.66
        blind: true
