"""Record a baseline's episodes as a Minari data set, and get the environment back from it.

It needs `pip install "minari[create,hdf5]"`, and writes under MINARI_DATASETS_PATH, by default ~/.minari.
"""

import gymnasium as gym
import minari

import okp_gym as okp
from baselines import ECT

NAME = "knapsack/ect-v0"

env = minari.DataCollector(gym.make("OnlineKnapsack-v0", source=okp.PowerLaw(items=200)))
policy = ECT(env.unwrapped.bounds, alpha=0.66)
for seed in range(5):
    obs, _ = env.reset(seed=seed)
    done = False
    while not done:
        obs, _, done, _, _ = env.step(policy.predict(obs)[0])
if NAME not in minari.list_local_datasets():
    env.create_dataset(NAME, algorithm_name="ECT[0.66]", description="Five episodes of 200 items.")

dataset = minari.load_dataset(NAME)
recovered = dataset.recover_environment()
print(f"{dataset.total_episodes} episodes of {recovered.unwrapped.source}")
print("The first episode replays:", (recovered.reset(seed=0)[0] == dataset[0].observations[0]).all())
