RULES_OBJECTS = \
  core/rules/improper.o \
  core/rules/proper.o \
  core/rules/rule.o
