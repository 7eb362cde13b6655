"""Add the paths on a detector, integrate over its pixels, add its noise, and account for every watt."""
