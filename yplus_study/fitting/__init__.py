"""Line models, y+ and its uncertainty. Arrays in, dataclasses out."""
