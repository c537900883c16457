"""Prices and costs that are worked out from whole episodes: the targets of prediction, tuning and regret."""
