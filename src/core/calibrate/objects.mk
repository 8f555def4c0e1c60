CALIBRATE_OBJECTS = \
  calibrate.o \
  core/calibrate/spline.o \
  core/calibrate/straighten.o
