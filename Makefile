# With a ROS installation sourced, the environment uses it. Otherwise it gets the wheels of WHEELS.
PYTHON ?= python3
VENV ?= .venv
WHEELS ?= jazzy
BENCHMARKS ?= own_noise other_days changes rates parts clocks accuracy paper_tables speed exported long_log latency soak
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

RCLPY := $(if $(ROS_DISTRO)$(AMENT_PREFIX_PATH),$(shell $(PYTHON) -c "import rclpy; print(rclpy.__file__)" 2>/dev/null))
ifneq ($(if $(findstring $(abspath $(VENV))/,$(RCLPY)),,$(RCLPY)),)
FLAVOUR := sourced-$(ROS_DISTRO)
VENV_OPTIONS := --system-site-packages
# ROS's message modules are compiled against its numpy, so pip must not bring another.
ROS := numpy==$(shell $(PYTHON) -c "import numpy; print(numpy.__version__)")
else
FLAVOUR := wheels-$(WHEELS)
ROS := -r requirements/ros-$(WHEELS).txt
endif

INSTALLED := setup.py setup.cfg package.xml \
	$(wildcard requirements/ros-* scripts/* launch/*.py config/* sm_filter_ros/core/kernel/*.[ch] \
	sm_filter_ros/core/kernel/binding/*)

.PHONY: install demo test pytest test-installs benchmark lint headers dev clean

install: $(VENV)/.installed

demo: install
	$(BIN)/sm-filter demo

# The first tests mostly wait, so lint runs beside them.
test: dev
	@$(MAKE) --no-print-directory --jobs 2 lint pytest

# The tests start hundreds of processes, which must not each compile the package. conftest.py sets their order.
pytest: dev
	@$(BIN)/python -m compileall -q sm_filter_ros
	$(BIN)/pytest --numprocesses auto --dist loadfile --no-loadscope-reorder $(PYTEST_OPTIONS)

test-installs:
	PYTHON=$(PYTHON) WHEELS=$(WHEELS) test/install/clean_installs.sh

benchmark: dev
	@failed=0; for name in $(BENCHMARKS); do \
		printf '\n## %s\n\n' $$name; $(BIN)/python benchmarks/$$name.py || failed=1; \
	done; exit $$failed

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The constants and codes that Python and C share are defined in Python.
headers: dev
	$(BIN)/python -m sm_filter_ros.core.headers

dev: $(VENV)/.dev

clean:
	rm -rf build dist *.egg-info sm_filter_ros/core/*.so
	test ! -f $(VENV)/pyvenv.cfg || rm -rf $(VENV)

$(VENV)/.$(FLAVOUR):
	@test ! -e $(VENV)/.installed || { echo "$(VENV) was made for another ROS: make clean, or set VENV"; exit 1; }
	$(PYTHON) -m venv $(VENV_OPTIONS) $(VENV)
	@touch $@

# An editable install leaves out setup.py's data files, by which `ros2 run` and `ros2 launch` find the package.
$(VENV)/.installed: $(VENV)/.$(FLAVOUR) $(INSTALLED)
	$(PIP) $(ROS) --editable .
	@install -D -m 644 -t $(VENV)/share/ament_index/resource_index/packages resource/sm_filter_ros
	@install -D -m 644 -t $(VENV)/share/sm_filter_ros package.xml
	@install -D -m 644 -t $(VENV)/share/sm_filter_ros/launch launch/*.launch.py
	@install -D -m 644 -t $(VENV)/share/sm_filter_ros/config config/*.yaml
	@install -D -t $(VENV)/lib/sm_filter_ros scripts/*
	@touch $@

$(VENV)/.dev: $(VENV)/.installed requirements/dev.txt
	$(PIP) $(ROS) -r requirements/dev.txt
	@touch $@
