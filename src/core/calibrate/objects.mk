CALIBRATE_OBJECTS = \
  calibrate.o \
  outputs.o \
  core/calibrate/axes.o \
  core/calibrate/batches.o \
  core/calibrate/chains.o \
  core/calibrate/expert.o \
  core/calibrate/findings.o \
  core/calibrate/follower.o \
  core/calibrate/gate.o \
  core/calibrate/ladder.o \
  core/calibrate/laplace.o \
  core/calibrate/likelihood.o \
  core/calibrate/marquardt.o \
  core/calibrate/multistart.o \
  core/calibrate/network.o \
  core/calibrate/output_emulator.o \
  core/calibrate/partition.o \
  core/calibrate/patchwork.o \
  core/calibrate/population.o \
  core/calibrate/process.o \
  core/calibrate/rounds.o \
  core/calibrate/starts_pool.o \
  core/calibrate/surrogate.o \
  core/calibrate/syllabus.o \
  core/calibrate/target.o \
  core/calibrate/taylor.o
