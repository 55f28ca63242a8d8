"""From summaries to estimates. The letters F, G, U, W and D are defined in `streamcv.state`."""
