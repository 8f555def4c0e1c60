KERNELS_OBJECTS = \
  core/kernels/simd.o
