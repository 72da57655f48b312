# `make lint` fails on a change that would break code generated from released.binpb.
version: v2
breaking:
  use:
    - FILE
