EMULATORS_OBJECTS = \
  emulators.o \
  core/emulators/emulator.o \
  core/emulators/emulator_gp.o \
  core/emulators/emulator_network.o \
  core/emulators/emulator_nn.o \
  core/emulators/fence.o \
  core/emulators/gp.o \
  core/emulators/gp_covariance.o \
  core/emulators/gp_tuning.o
