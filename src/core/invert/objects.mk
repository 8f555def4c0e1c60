INVERT_OBJECTS = \
  invert.o \
  core/invert/any_noise.o \
  core/invert/forward.o \
  core/invert/forward_kernel.o \
  core/invert/induced.o
