SAMPLING_OBJECTS = \
  core/sampling/inner.o \
  core/sampling/mode.o \
  core/sampling/outer.o \
  core/sampling/region.o \
  core/sampling/regional.o \
  core/sampling/warp.o
