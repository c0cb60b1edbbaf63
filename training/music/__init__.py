"""The material and the training of the models in `sinemod_music`."""
