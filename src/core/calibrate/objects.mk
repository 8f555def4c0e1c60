CALIBRATE_OBJECTS = \
  outputs.o \
  core/calibrate/axes.o \
  core/calibrate/output_emulator.o \
  core/calibrate/process.o \
  calibrate.o \
  core/calibrate/spline.o \
  core/calibrate/straighten.o
