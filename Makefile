# Short names for the tasks of scripts/tasks.py, which needs no make.
PYTHON ?= python3
TASKS := demo install docs test lint pytest installs lowest

.PHONY: $(TASKS)
.NOTPARALLEL:

$(TASKS):
	$(PYTHON) scripts/tasks.py $@
