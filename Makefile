PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RUN := $(BIN)/lasserre-opf

# The user's values reach the command as quoted environment variables, so the shell never reads them as code.
OPTIONS := order solver sparsity symmetry gap set out
export case study time_limit $(OPTIONS)
FLAGS = $(foreach name,$(OPTIONS),$(if $(value $(name)),--$(name) "$$$(name)")) \
	$(if $(time_limit),--time-limit "$$time_limit") $(args)

MAKEFLAGS += --no-builtin-rules
.DEFAULT_GOAL := $(if $(value case),solve,help)
.PHONY: help solve space reproduce test test-slow lint bench bench-pglib bench-large bench-release bench-peers bench-spaces clean FORCE

help:
	@echo 'make case9mod order=2     prove the global optimum of a bundled case'
	@echo 'make case300_ieee         a PGLib case; the first one installs the library (375 MB)'
	@echo 'make case=path/to/file.m  the same for your own MATPOWER file'
	@echo '    options: order= solver= sparsity= symmetry= gap= time_limit= out='
	@echo '             set="bus[2].vmax=1.022"  args="any further flags"'
	@echo '    bundled: $(basename $(notdir $(wildcard cases/*.m)))'
	@echo 'make space case=WB5       compute and draw a feasible space'
	@echo 'make reproduce [study=]   regenerate the published results'
	@echo 'make test                 run the tests (test-slow: those that take minutes)'
	@echo 'make lint                 ruff, mypy and the import contracts'
	@echo 'make bench                speed beside ncpol2sdpa and CSDP, and of the file readers'
	@echo 'make bench-pglib          certified gaps on PGLib up to 793 buses; resumable'
	@echo 'make bench-large          the same above 793 buses; several hours, resumable'
	@echo 'make bench-release        speed beside the last release, random meshes and proofs; resumable'
	@echo 'make bench-peers          beside other SDP solvers and SCIP; resumable'
	@echo 'make bench-spaces         homotopy and feasible space speed; resumable'
	@echo 'make clean                remove the environment and the contents of out/'
	@echo 'Each target sets up what it needs in $(VENV). For every other command: $(RUN) --help'

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("lasserre-opf needs Python 3.11 or later: make PYTHON=python3.11 ..." \
		if sys.version_info < (3, 11) else 0)'
	@$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

EXTRAS := base formats pglib studies test dev
$(EXTRAS:%=$(VENV)/.%) $(VENV)/.peers: $(VENV)/.%: pyproject.toml | $(BIN)/python
	@echo 'Installing into $(VENV) (once) ...' >&2
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.$(if $(filter base,$*),,[$*])' >&2
	@touch $@ $(VENV)/.base $(if $(filter dev,$*),$(EXTRAS:%=$(VENV)/.%)) $(if $(filter test,$*),$(VENV)/.formats $(VENV)/.studies)

# The extra that the case $1 needs: pglib for a name like pglib_opf_case14_ieee or case14_ieee that is no file here.
NUMBERED := $(foreach digit,1 2 3 4 5 6 7 8 9,case$(digit)%)
NAMES_FILE = $(findstring .,$1)$(findstring /,$1)$(wildcard $1 $1.m $1.mat)
EXTRA_FOR = $(if $(call NAMES_FILE,$1),base,$(if $(findstring _,$(filter pglib_% $(NUMBERED),$1)),pglib,base))

solve: $(VENV)/.$(call EXTRA_FOR,$(value case))
	@$(RUN) solve $(FLAGS) -- "$${case:?name a case, as in make case=case9mod}"

space: $(VENV)/.studies
	@$(RUN) space $(FLAGS) -- "$${case:?name a case, as in make space case=WB5}"

reproduce: $(VENV)/.studies
	@$(RUN) reproduce $(FLAGS) $${study:+"$$study"}

test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal $(args)

test-slow: $(VENV)/.dev
	$(BIN)/python -m pytest -q -m slow $(args)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks.case9mod
	$(BIN)/python -m benchmarks.read_case
	$(BIN)/python -m benchmarks.sdpa_io

bench-pglib: $(VENV)/.dev
	$(BIN)/python -m benchmarks.pglib $(args)

bench-large: $(VENV)/.dev
	$(BIN)/python -m benchmarks.large $(args)

bench-release: $(VENV)/.dev
	$(BIN)/python -m benchmarks.release $(args)
	$(BIN)/python -m benchmarks.proofs $(args)
	$(BIN)/python -m benchmarks.meshes

bench-peers: $(VENV)/.peers
	$(BIN)/python -m benchmarks.solvers
	$(BIN)/python -m benchmarks.stock
	$(BIN)/python -m benchmarks.scip
	$(BIN)/python -m benchmarks.branching

bench-spaces: $(VENV)/.dev
	$(BIN)/python -m benchmarks.homotopy
	$(BIN)/python -m benchmarks.space $(args)

clean:
	rm -rf $(VENV) out/*

Makefile pyproject.toml FORCE: ;

# Any other goal is the name of a case.
SOLVE_GOAL = @$(RUN) solve $(FLAGS) -- '$(subst ','\'',$@)'
pglib_%: $(VENV)/.pglib FORCE
	$(SOLVE_GOAL)
%: $(foreach goal,$(MAKECMDGOALS),$(VENV)/.$(call EXTRA_FOR,$(goal))) $(VENV)/.base FORCE
	$(SOLVE_GOAL)
