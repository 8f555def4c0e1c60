NUMERICS_OBJECTS = \
  numerics.o \
  core/numerics/linalg.o \
  core/numerics/mixture.o \
  core/numerics/neighbours.o \
  core/numerics/optimise.o \
  core/numerics/perceptron.o \
  core/numerics/random.o \
  core/numerics/tree_index.o \
  core/numerics/weights.o
