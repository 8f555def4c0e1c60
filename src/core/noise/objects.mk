NOISE_OBJECTS = \
  likelihood.o \
  core/noise/noise.o \
  core/noise/noise_censored.o \
  core/noise/noise_slopes.o \
  core/noise/noise_terms.o \
  core/noise/special.o
