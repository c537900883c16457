"""The policies that practitioners use or tune on data, against which an agent must be measured."""
